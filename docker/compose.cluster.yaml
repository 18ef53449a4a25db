# Three independent nodes behind HAProxy, with the demo's site and visitors. See docs/cluster.md.
#
#   docker compose -f compose.cluster.yaml -p reprise-cluster up
#
# Dashboards: http://localhost:3131/#token=demo, and the same on ports 3132 and 3133
# Proxy:      localhost:3128

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args: [BUILD_IMAGE, RUNTIME_IMAGE]
  environment:
    REPRISE_CACHE_MEMORY: ${REPRISE_CACHE_MEMORY:-8MiB}
    REPRISE_CACHE_DISK: ${REPRISE_CACHE_DISK:-32MiB}
    REPRISE_CACHE_ADMISSION: ${REPRISE_CACHE_ADMISSION:-delayed}
    REPRISE_ADMIN_LISTEN: 0.0.0.0:3129
    REPRISE_ADMIN_TOKEN: ${REPRISE_ADMIN_TOKEN:-demo}
    # Whoever is listed here can claim to be any client, so list the balancer alone.
    REPRISE_ACCESS_PROXY_PROTOCOL_FROM: ${CLUSTER_NET:-172.29.31}.254
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges:true]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

services:
  balancer:
    image: ${HAPROXY_IMAGE:-haproxy:lts}
    command: [haproxy, -W, -db, -f, /haproxy.cfg]
    environment: { FOLLOW_DNS: "1" }
    volumes: ["./haproxy.cfg:/haproxy.cfg:ro,z"]
    ports: ["127.0.0.1:${PROXY_PORT:-3128}:3128"]
    depends_on: [node1, node2, node3]
    networks:
      default:
        ipv4_address: ${CLUSTER_NET:-172.29.31}.254

  node1:
    <<: *node
    ports: ["127.0.0.1:${ADMIN_PORT_1:-3131}:3129"]
    volumes: ["cache1:/var/cache/reprise"]
  node2:
    <<: *node
    ports: ["127.0.0.1:${ADMIN_PORT_2:-3132}:3129"]
    volumes: ["cache2:/var/cache/reprise"]
  node3:
    <<: *node
    ports: ["127.0.0.1:${ADMIN_PORT_3:-3133}:3129"]
    volumes: ["cache3:/var/cache/reprise"]

  origin:
    extends: { file: compose.yaml, service: origin }

  visitors:
    image: ${PYTHON_IMAGE:-python:3.13-slim}
    command: [python3, -u, /demo/visitors.py, "balancer:3128"]
    volumes: ["./demo:/demo:ro,z"]
    user: nobody
    init: true
    depends_on: [balancer, origin]
    deploy:
      replicas: 4

networks:
  default:
    ipam:
      config:
        - subnet: ${CLUSTER_NET:-172.29.31}.0/24

volumes:
  cache1:
  cache2:
  cache3:
