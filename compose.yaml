# The service, and an MLflow server for `sqi-ml train --tracking-uri http://127.0.0.1:5000`.
# Both are published on loopback only. MLflow has no login: put a proxy in front before sharing it.
services:
  sqi-ml:
    build: .
    ports: ["127.0.0.1:8000:8000"]
    environment:
      SQI_ML_API_KEY: ${SQI_ML_API_KEY:-}
      SQI_ML_WORKERS: ${SQI_ML_WORKERS:-2}
      # SQI_ML_MODEL: /model
    # volumes: ["./out/model:/model:ro"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 60s
    restart: unless-stopped

  mlflow:
    image: ghcr.io/mlflow/mlflow:v3.18.2
    command: >-
      mlflow server --host 0.0.0.0 --port 5000
      --backend-store-uri sqlite:////mlflow/mlflow.db --artifacts-destination /mlflow/artifacts
    environment:
      MLFLOW_DISABLE_TELEMETRY: "true"
    ports: ["127.0.0.1:5000:5000"]
    volumes: ["mlflow:/mlflow"]
    restart: unless-stopped

volumes:
  mlflow:
