ARG BASE=debian:trixie-slim
FROM ${BASE}

# auto takes the DOLFINx wheel on x86-64, and Debian's packages elsewhere.
ARG DOLFINX=auto
WORKDIR /opt/subdiffx

# Dependencies first, so that a change to the source does not install them again.
COPY pyproject.toml requirements.lock LICENSE ./
COPY scripts/setup.sh scripts/mpirun-openmpi.sh scripts/
COPY app/subdiffx/__init__.py app/subdiffx/
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates make \
    && touch README.md \
    && DOLFINX=${DOLFINX} UV_NO_CACHE=1 PIP_NO_CACHE_DIR=1 bash scripts/setup.sh \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/archives/*.deb \
    && useradd --create-home --uid 1000 subdiffx \
    && install -d -o subdiffx -g subdiffx . /work

ENV PATH=/opt/subdiffx/.venv/bin:${PATH}
# One node needs no network, and Open MPI complains of some that containers are given.
ENV OMPI_MCA_btl=self,sm
COPY . .
# Whatever the umask of the checkout was, any user must be able to run this.
RUN find . -path ./.venv -prune -o -exec chmod a+rX {} + && python -m compileall -q app

USER subdiffx
WORKDIR /work
ENTRYPOINT ["/opt/subdiffx/scripts/container-entry.sh"]
CMD ["run"]
