# Install in /opt/coolnet, with the base image's pip and at the pinned versions.
# If deploy/wheels holds any wheel, nothing else is used.
export PIP_CONSTRAINT=/src/constraints.txt PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
if [ -n "$(find /wheels -name '*.whl')" ]; then
    export PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
fi
PATH=${PATH#/opt/coolnet/bin:} exec python3 -m pip --python /opt/coolnet/bin/python install "$@"
