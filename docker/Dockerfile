# From the repository's root: docker build --file docker/Dockerfile --tag cellgrade .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/cellgrade \
    && /opt/cellgrade/bin/pip install --no-cache-dir --constraint /source/constraints.txt '/source[postgres,s3]'

FROM python:3.11-slim-bookworm
# pg_dump and pg_restore, for backups. Their major version must be at least the server's.
RUN apt-get update && apt-get install --yes --no-install-recommends postgresql-client \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 cellgrade \
    && install --directory --owner cellgrade --mode 700 /data
COPY --from=build /opt/cellgrade /opt/cellgrade
ENV PATH=/opt/cellgrade/bin:$PATH CELLGRADE_HOME=/data PYTHONUNBUFFERED=1
USER cellgrade
WORKDIR /data
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["cellgrade"]
CMD ["serve", "--host", "0.0.0.0"]
