# From the checkout:  docker build -f docker/Dockerfile -t inverse-fem .
# Then:  docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/work" inverse-fem inverse-fem new tube tube
FROM mambaorg/micromamba:2 AS micromamba

FROM debian:13-slim

COPY --from=micromamba /bin/micromamba /usr/local/bin/micromamba
COPY . /opt/source
RUN bash /opt/source/docker/install.sh

# Compiled forms are cached under HOME, which must be writable whatever --user says.
ENV PATH=/opt/inverse-fem/bin:$PATH HOME=/tmp LANG=C.UTF-8
USER runner
WORKDIR /work
CMD ["inverse-fem", "--help"]
