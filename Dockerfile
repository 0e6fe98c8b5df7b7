FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
COPY web web
RUN node scripts/build.mjs && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
ENV NODE_ENV=production TIDEWIRE_HOST=0.0.0.0 TIDEWIRE_DATA=/data
COPY --from=build /app/package.json /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
RUN ln -s /app/dist/cli/main.js /usr/local/bin/tidewire && install -d -o node -g node /data /etc/tidewire
# A file mounted at /etc/tidewire/tidewire.json is found here without a flag.
WORKDIR /etc/tidewire
USER node
VOLUME /data
EXPOSE 7400
HEALTHCHECK --interval=5s --timeout=3s --start-period=30s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.TIDEWIRE_PORT || 7400}/readyz`).then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["tidewire"]
CMD ["serve"]
