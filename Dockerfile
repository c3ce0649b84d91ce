FROM python:3.11-slim
WORKDIR /source
COPY . .
RUN pip install --no-cache-dir -c constraints.txt '.[postgres]' && rm -rf /source/*
RUN useradd --uid 10001 --home-dir /data --create-home kalpha
WORKDIR /data
# For the simulator of docker-compose.yml. Mount your own over it.
RUN kalpha init --rig demo --endpoint opc.tcp://simulator:4840 --out /etc/kalpha.toml
USER 10001
ENV KALPHA_CONFIG=/etc/kalpha.toml KALPHA_DATA_DIR=/data KALPHA_HOST=0.0.0.0 KALPHA_PORT=8000
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["kalpha"]
CMD ["serve"]
