# A bus of three servers, of which any one may fail:
#
#   docker-compose -f docker-compose.yml -f compose/cluster.yml up -d
#
# All three answer to the name nats, for the services and for Prometheus.

x-peer: &peer
  image: ${CHC_IMAGE:-chc:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  dns: 127.0.0.1
  dns_search: .
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "2" }
  environment: [CHC_NATS_TOKEN_FILE=/secrets/bus-token, CHC_LOG_LEVEL, CHC_LOG_FORMAT]
  healthcheck:
    test: [CMD, chc, probe, "http://127.0.0.1:8642/readyz"]
    interval: 10s
    timeout: 5s
    start_period: 30s
  networks: { traffic: { aliases: [nats] } }
  depends_on: [nats] # which builds the image

services:
  nats:
    command: bus --http :8642 --listen :4222 --data /data --name nats1 --cluster :6222 --routes nats2:6222,nats3:6222
    networks: { traffic: { aliases: [nats1] } }
    # A single server's streams have one copy, so the cluster keeps its own.
    volumes: ["jetstream1:/data"]

  nats2:
    <<: *peer
    command: bus --http :8642 --listen :4222 --data /data --name nats2 --cluster :6222 --routes nats1:6222,nats3:6222
    volumes: ["secrets:/secrets", "jetstream2:/data"]

  nats3:
    <<: *peer
    command: bus --http :8642 --listen :4222 --data /data --name nats3 --cluster :6222 --routes nats1:6222,nats2:6222
    volumes: ["secrets:/secrets", "jetstream3:/data"]

  # The bus stops last.
  manager:
    depends_on: [nats2, nats3]

volumes:
  jetstream1:
  jetstream2:
  jetstream3:
