# One image for every service of docker-compose.yml: Chronicle, Ryu and Open vSwitch.
# BASE is any Debian or Ubuntu image whose python3 is 3.10 to 3.13.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ethtool iproute2 iputils-ping openvswitch-switch python3 python3-venv \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/chronicle/bin:$PATH PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1

# Ryu builds only with a setuptools of its day. 4.34 lacks the topology page, which 4.32 has.
RUN python3 -m venv /opt/chronicle \
    && pip install --target /tmp/tools setuptools==67.6.1 'wheel<0.49' 'pbr<7.2' \
    && PYTHONPATH=/tmp/tools pip wheel --no-build-isolation --no-deps -w /tmp/tools ryu==4.34 \
    && pip install /tmp/tools/ryu-*.whl \
    && PYTHONPATH=/tmp/tools pip download --no-build-isolation --no-deps -d /tmp/tools ryu==4.32 \
    && tar -xzf /tmp/tools/ryu-4.32.tar.gz --no-same-owner --strip-components=1 \
        -C /opt/chronicle/lib/python*/site-packages ryu-4.32/ryu/app/gui_topology/html \
    && rm -r /tmp/tools

# The requirements go in before the source, so that an edit does not fetch them again.
WORKDIR /chronicle
COPY setup.cfg pyproject.toml ./
RUN touch README.md && pip install .
COPY chronicle_ryu chronicle_ryu
COPY configs configs
RUN pip install --no-deps --force-reinstall . \
    && rm -r build chronicle_ryu ./*.egg-info \
    && chmod -R a+rX configs \
    && install -d -o nobody /var/lib/chronicle

USER nobody
CMD ["chronicle", "--help"]
