services:
  residua:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # For a proxy with TLS on the host.
    ports:
      - "127.0.0.1:8080:8080"
    init: true
    restart: unless-stopped
    volumes:
      - data:/data

volumes:
  data:
