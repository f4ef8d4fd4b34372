# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY constraints.txt pyproject.toml README.md /source/
COPY voxmend /source/voxmend
COPY clients /source/clients
COPY kernels /source/kernels
COPY service /source/service
ENV VOXMEND_KERNELS=portable
# Everything comes as wheels, so no stage has a compiler.
RUN python3 -m venv /opt/voxmend \
    && /opt/voxmend/bin/pip install --no-cache-dir --only-binary :all: --constraint /source/constraints.txt "/source[srtp]" \
    && /opt/voxmend/bin/voxmend warm-up \
    && /opt/voxmend/bin/pip uninstall --yes --quiet pip setuptools \
    && chmod -R a+rX /opt/voxmend

FROM ${BASE}
COPY --from=build /opt/voxmend /opt/voxmend
# A new volume takes the owner of the folder that it covers, and would otherwise be root's.
RUN install -d -o 10001 -g 10001 /tmp/cache
# With VOXMEND_KERNELS=native, or without AVX2, the kernels are compiled again, and kept under /tmp if it is writable.
ENV PATH=/opt/voxmend/bin:$PATH VOXMEND_HOST=0.0.0.0 XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib \
    OPENBLAS_NUM_THREADS=1 VOXMEND_KERNELS=portable
USER 10001:10001
# With no VOXMEND_API_KEYS, the server makes a key, and prints the demo's address with it.
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=300s CMD ["python3", "-c", \
    "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('VOXMEND_PORT', 8000))); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["voxmend"]
CMD ["serve"]
