services:
  residua:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # The server listens on loopback only, which a published port would not reach.
    network_mode: host
    init: true
    restart: unless-stopped
    volumes:
      - data:/data

volumes:
  data:
