# One image for every role (docs/compose.md). The base needs Python 3.11 or later with pip, and
# either gcc or apt.
ARG DROOPLINE_BASE=python:3.11-slim

FROM ${DROOPLINE_BASE} AS build
RUN command -v gcc || (apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev)

# Dependencies first, so that a change of source keeps this layer. If there is a wheels/ folder,
# packages come from it alone; the brackets let it be absent.
COPY pyproject.toml constraints.txt wheel[s] /wheels/
ENV PIP_FIND_LINKS=/wheels PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PIP_CONSTRAINT=/wheels/constraints.txt
RUN if ls /wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1; fi \
    && python3 -c 'import sys, tomllib; \
print(*tomllib.load(sys.stdin.buffer)["project"]["dependencies"], sep="\n")' \
        </wheels/pyproject.toml >/tmp/requirements.txt \
    && python3 -m venv --without-pip /opt/tools /opt/droopline \
    && python3 -m pip --python /opt/tools install --no-compile setuptools Cython \
    && python3 -m pip --python /opt/droopline install --no-compile -r /tmp/requirements.txt \
    && cd /opt/droopline/lib/*/site-packages \
    && find . \( -name tests -o -name sample_data -o -name '*.pyi' -o -name '*.c' \) \
        -prune -exec rm -r {} + \
    && find aiohttp fontTools kiwisolver uvloop -name '*.so' -exec strip {} + \
    && python3 -m compileall -q -j 0 .

COPY . /source
RUN python3 -m pip --python /opt/tools wheel --no-deps --no-build-isolation -w /tmp/built /source \
    && python3 -m pip --python /opt/droopline install --no-deps /tmp/built/*.whl

FROM ${DROOPLINE_BASE}
# Set for controllers that come as C sources (docs/compiled.md).
ARG DROOPLINE_COMPILER=
RUN if [ -n "$DROOPLINE_COMPILER" ] && ! command -v cc; then \
    apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -r /var/lib/apt/lists/*; fi
COPY --from=build /opt/droopline /opt/droopline
# Idle BLAS threads poll, and would take the cores from the step loop.
ENV PATH=/opt/droopline/bin:$PATH HOME=/tmp OPENBLAS_NUM_THREADS=1
USER 10001:10001
ENTRYPOINT ["droopline"]
CMD ["--help"]
