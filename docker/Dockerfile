# Build from the top of the checkout: docker build -f docker/Dockerfile -t reprise .
# The runtime image needs a glibc at least as new as the build image's. It needs no shell.
ARG BUILD_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY src src
RUN cargo build --profile dist --locked \
    && install -Ds target/dist/reprise /out/reprise \
    && mkdir /out/cache \
    && rm -r target

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/reprise /usr/local/bin/
# A new volume takes its owner from this folder, so the first start needs no root.
COPY --from=build --chown=65532:65532 /out/cache /var/cache/reprise
COPY docker/reprise.toml /etc/reprise/
ENV REPRISE_CONFIG=/etc/reprise/reprise.toml XDG_CACHE_HOME=/var/cache
USER 65532:65532
VOLUME /var/cache/reprise
EXPOSE 3128 3129
HEALTHCHECK --interval=10s --timeout=8s CMD ["reprise", "health"]
ENTRYPOINT ["reprise"]
CMD ["serve"]
