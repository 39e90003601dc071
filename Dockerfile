FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY shared shared
COPY rr_agent rr_agent
COPY rr_server rr_server
COPY rr_cli rr_cli
RUN python -m venv /opt/rrvqm && /opt/rrvqm/bin/pip install --no-cache-dir .
# The kernels are saved inside the package, where any user can read them. They serve only a processor
# with the same name and features as the build machine's. On another, a container compiles its own.
RUN /opt/rrvqm/bin/rrvqm compile

FROM python:3.12-slim
# SRT and RIST inputs need the ffmpeg command: build with `--build-arg WITH_FFMPEG=1` for those.
ARG WITH_FFMPEG
RUN if [ -n "$WITH_FFMPEG" ]; then apt-get update \
    && apt-get install -y --no-install-recommends ffmpeg && rm -rf /var/lib/apt/lists/*; fi
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home rrvqm && install -d -o rrvqm /data /tokens
COPY --from=build /opt/rrvqm /opt/rrvqm
# Off loopback the server refuses to start until a token has been made.
ENV PATH=/opt/rrvqm/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    RRVQM_HOST=0.0.0.0 \
    RRVQM_DATA_DIR=/data
USER 10001
WORKDIR /home/rrvqm
EXPOSE 8080
ENTRYPOINT ["rrvqm"]
CMD ["serve"]
