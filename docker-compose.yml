# Redis, the server and a demo feed:
#
#     docker compose up --build --detach
#     docker compose exec server rrvqm token create me --scope read
#
# Open http://127.0.0.1:8080/ and give it that token. RRVQM_WORKERS=4 lets a server use four cores.
# For two servers behind nginx, on port 8081:
#
#     RRVQM_FEED=http://nginx:8081 docker compose --profile scale up --build --detach
name: rrvqm

x-rrvqm: &rrvqm
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *rrvqm
  command: [serve]
  environment:
    RRVQM_REDIS: redis://redis:6379
    RRVQM_PORT: "8080"
    RRVQM_WORKERS: ${RRVQM_WORKERS:-1}
  depends_on:
    token:
      condition: service_completed_successfully
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import http.client as h; c = h.HTTPConnection("127.0.0.1", 8080); c.request("GET", "/readyz"); assert c.getresponse().status == 200
    interval: 5s
    timeout: 5s
    start_period: 120s
  restart: unless-stopped

services:
  # It has no password, so its port must stay unpublished.
  redis:
    image: redis:7.2-alpine
    command: [redis-server, --appendonly, "yes", --auto-aof-rewrite-min-size, 256mb, --save, ""]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 2s
      start_period: 60s
    restart: unless-stopped

  # Makes the feed's token on the first start, and then exits.
  token:
    <<: *rrvqm
    command: [token, create, feed, --scope, "source:demo", --scope, "receiver:demo", --file, /tokens/feed]
    environment:
      RRVQM_REDIS: redis://redis:6379
    volumes: ["tokens:/tokens"]
    depends_on:
      redis:
        condition: service_healthy

  server:
    <<: *server
    ports: ["127.0.0.1:8080:8080"]

  feed:
    <<: *rrvqm
    command: [demo]
    environment:
      RRVQM_FEED: ${RRVQM_FEED:-http://server:8080}
      RRVQM_TOKEN_FILE: /tokens/feed
      # The token crosses only the private network of these containers.
      RRVQM_INSECURE_SERVER: "true"
    volumes: ["tokens:/tokens:ro"]
    depends_on:
      server:
        condition: service_healthy
    restart: unless-stopped

  server2:
    <<: *server
    profiles: [scale]

  nginx:
    image: nginxinc/nginx-unprivileged:stable-alpine
    profiles: [scale]
    volumes: ["./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro"]
    ports: ["127.0.0.1:8081:8081"]
    cap_drop: [ALL]
    depends_on:
      server:
        condition: service_healthy
      server2:
        condition: service_healthy
    restart: unless-stopped

volumes:
  redis:
  tokens:
