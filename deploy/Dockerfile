# From the top of the checkout: docker build --file deploy/Dockerfile --tag localhost/overlayd .
# The base needs Python 3.11 or later with venv, and GNU coreutils.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
# A daemon never loads the solver, whose libraries outweigh all the others. SOLVER=yes adds them.
ARG SOLVER=no
ENV PATH=/opt/overlayd/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY pyproject.toml deploy/image/requirements.py ./
RUN python3 -m venv /opt/overlayd \
    && python3 requirements.py "$SOLVER" > requirements.txt \
    && pip install --requirement requirements.txt
COPY README.md ./
COPY overlayd overlayd
RUN pip install --no-deps . && pip uninstall --yes setuptools pip
COPY deploy/image/entrypoint.py deploy/image/healthcheck.py /opt/overlayd/
RUN chmod a+r /opt/overlayd/*.py

FROM ${BASE_IMAGE}
COPY --from=build /opt/overlayd /opt/overlayd
# A new volume takes its owner from the folder that it covers.
RUN install -d -o 10001 -g 10001 -m 0750 /var/lib/overlayd /var/lib/overlayd-key
ENV PATH=/opt/overlayd/bin:$PATH
USER 10001:10001
WORKDIR /var/lib/overlayd
EXPOSE 7400/udp 7400/tcp 7401/tcp
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python3", "-IS", "/opt/overlayd/healthcheck.py", "/healthz"]
# The kernel drops a signal that PID 1 has no handler for yet, but keeps one that is blocked.
ENTRYPOINT ["env", "--block-signal=TERM,INT", "python3", "-P", "/opt/overlayd/entrypoint.py"]
CMD ["run"]
