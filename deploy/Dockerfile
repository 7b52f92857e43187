# From the top of the repository: docker build -f deploy/Dockerfile -t trackside:0.1.0 .

FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY src ./src
RUN npm run build
RUN npm ci --ignore-scripts --omit=dev

FROM node:24-slim
WORKDIR /app
COPY LICENSE package.json ./
COPY --from=build /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
# Loopback, the default, cannot be reached from outside a container. [::] takes IPv4 too.
ENV TRACKSIDE_LISTEN=[::]:6380 TRACKSIDE_ADMIN=[::]:9480
# By number, so that Kubernetes can verify runAsNonRoot.
USER 1000:1000
EXPOSE 6380 9480
ENTRYPOINT ["node", "/app/dist/cli.js"]
