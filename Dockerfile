# Any image with Python 3.11 or newer, pip and the usual shell tools will do.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

WORKDIR /src
COPY deploy/wheels /wheels
COPY pyproject.toml constraints.txt deploy/image/pip.sh ./
# The libraries' test suites are left out.
RUN python3 -m venv --without-pip /opt/coolnet \
    && python3 -c "import tomllib; \
print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > needed \
    && sh pip.sh --no-compile --requirement needed \
    && find /opt/coolnet -type d -name tests -prune -exec rm -r {} +

COPY proto proto
COPY common common
COPY learner learner
COPY coordinator coordinator
COPY client client
COPY README.md LICENSE* deploy/image/ ./
# A new volume at /state takes this folder's owner.
RUN sh pip.sh --no-deps . \
    && NUMBA_CACHE_DIR=/opt/coolnet/kernels /opt/coolnet/bin/python -P precompile.py \
    && chmod -R a+rX /opt/coolnet/kernels \
    && install -m 644 entrypoint.sh /opt/coolnet \
    && install -d -o 10001 -g 10001 /state

WORKDIR /
ENV PATH=/opt/coolnet/bin:$PATH NUMBA_CACHE_DIR=/tmp/kernels MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
ENTRYPOINT ["sh", "/opt/coolnet/entrypoint.sh"]
CMD ["--help"]
