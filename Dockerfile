# Any image with Python 3.11 or newer, pip and the usual shell tools will do.
ARG BASE_IMAGE=python:3.11-slim


FROM ${BASE_IMAGE} AS dependencies
WORKDIR /src
COPY deploy/wheels /wheels
COPY pyproject.toml constraints.txt deploy/image/pip.sh ./
# The libraries' test suites are left out. Bytecode is made now, as a read-only root takes none.
RUN python3 -m venv --without-pip /opt/coolnet \
    && python3 -c "import tomllib; \
print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > needed \
    && sh pip.sh --python /opt/coolnet/bin/python install --no-compile --requirement needed \
    && find /opt/coolnet -type d -name tests -prune -exec rm -r {} + \
    && /opt/coolnet/bin/python -m compileall -q -j 0 /opt/coolnet/lib


FROM dependencies AS project
COPY proto proto
COPY common common
COPY learner learner
COPY coordinator coordinator
COPY client client
COPY README.md LICENSE* deploy/image/ ./
RUN sh pip.sh --python /opt/coolnet/bin/python install --no-deps --root /staged . \
    && install -m 644 entrypoint.sh compile_kernels.py /staged/opt/coolnet


FROM ${BASE_IMAGE}
COPY --from=dependencies /opt/coolnet /opt/coolnet
COPY --from=project /staged/opt/coolnet /opt/coolnet
ENV PATH=/opt/coolnet/bin:$PATH NUMBA_CACHE_DIR=/tmp/kernels MPLCONFIGDIR=/tmp/matplotlib
# A new volume at /state takes this folder's owner.
RUN NUMBA_CACHE_DIR=/opt/coolnet/kernels python /opt/coolnet/compile_kernels.py \
    && chmod -R a+rX /opt/coolnet/kernels \
    && install -d -o 10001 -g 10001 /state
USER 10001:10001
ENTRYPOINT ["sh", "/opt/coolnet/entrypoint.sh"]
CMD ["--help"]
