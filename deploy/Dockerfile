# From the top of the repository:  docker build -f deploy/Dockerfile -t dkmed .
#
# The kernels are cached by the type of CPU. With CPU=host the kernels are compiled for the machine
# that builds the image, and any other type compiles them again in each new container. With
# --build-arg CPU=x86-64-v3 they serve every x86 machine with AVX2, but do not use AVX-512.
ARG CPU=host

FROM python:3.11-slim AS cpu-host

FROM cpu-host AS cpu-x86-64-v3
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=""

FROM cpu-${CPU}
ENV NUMBA_CACHE_DIR=/var/cache/dkmed MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
COPY . /src
# The cache stays writable so that the container can run as whichever user owns the data.
RUN pip install --no-cache-dir "/src[s3]" \
    && python -m dkmed.precompile \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && rm -rf "$MPLCONFIGDIR" \
    && useradd --uid 1000 --create-home dkmed
USER 1000:1000
WORKDIR /home/dkmed
CMD ["dkmed", "--help"]
