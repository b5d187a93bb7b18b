ARG BUILD_IMAGE=docker.io/library/rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin rollrate

FROM ${RUNTIME_IMAGE}
# The roots are for a database that requires TLS.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/rollrate /usr/local/bin/
USER 65532:65532
ENV ROLLRATE_LISTEN=0.0.0.0:8080 ROLLRATE_LOG_FORMAT=json
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s CMD ["rollrate", "health"]
ENTRYPOINT ["rollrate"]
CMD ["serve"]
