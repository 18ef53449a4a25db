# The demo: the proxy, a small site, and visitors who browse it.
#
#   docker compose up
#
# Dashboard: http://localhost:3129/#token=demo
# Proxy:     localhost:3128; through it, the site is http://news.demo.test/
#
# Each ${VARIABLE} below can be set in the environment, and so can BUILD_IMAGE and RUNTIME_IMAGE of the Dockerfile.

services:
  proxy:
    image: reprise
    pull_policy: build
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: [BUILD_IMAGE, RUNTIME_IMAGE]
    environment:
      # Small, so that both tiers fill while you watch.
      REPRISE_CACHE_MEMORY: ${REPRISE_CACHE_MEMORY:-16MiB}
      REPRISE_CACHE_DISK: ${REPRISE_CACHE_DISK:-64MiB}
      REPRISE_CACHE_ADMISSION: ${REPRISE_CACHE_ADMISSION:-delayed}
      REPRISE_ADMIN_LISTEN: 0.0.0.0:3129
      REPRISE_ADMIN_TOKEN: ${REPRISE_ADMIN_TOKEN:-demo}
    ports:
      - 127.0.0.1:${PROXY_PORT:-3128}:3128
      - 127.0.0.1:${ADMIN_PORT:-3129}:3129
    volumes:
      - cache:/var/cache/reprise
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]
    logging:
      driver: json-file
      options: { max-size: 10m, max-file: "3" }

  origin:
    image: ${PYTHON_IMAGE:-python:3.13-slim}
    command: [python3, -u, /demo/origin.py]
    volumes: ["./demo:/demo:ro,z"]
    user: nobody
    init: true
    sysctls: { net.ipv4.ip_unprivileged_port_start: 0 }
    networks:
      default:
        aliases: [news.demo.test, static.demo.test, images.demo.test, video.demo.test, api.demo.test, mirror.demo.test]

  visitors:
    image: ${PYTHON_IMAGE:-python:3.13-slim}
    command: [python3, -u, /demo/visitors.py, "proxy:3128"]
    volumes: ["./demo:/demo:ro,z"]
    user: nobody
    init: true
    depends_on: [proxy, origin]
    deploy:
      replicas: 4

volumes:
  cache:
