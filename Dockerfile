FROM python:3.11-slim-bookworm
COPY . /src
RUN pip install --no-cache-dir "/src[serve]"
ENV ORT_DISABLE_TELEMETRY=1
USER 65532
EXPOSE 8000
CMD ["sqi-ml", "serve", "--host", "0.0.0.0"]
