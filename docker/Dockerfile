# Build from the project's root: docker build -f docker/Dockerfile -t residua .
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path server --root /installed

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --create-home --home-dir /data residua
COPY --from=build /installed/bin/residua /usr/local/bin/residua
USER residua
WORKDIR /data
VOLUME /data
ENV RESIDUA_DATA=/data RESIDUA_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK CMD curl --fail --silent "http://127.0.0.1:${RESIDUA_LISTEN##*:}/healthz"
ENTRYPOINT ["residua"]
CMD ["serve"]
