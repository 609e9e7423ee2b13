#!/usr/bin/env bash
# A shared MLflow server on PostgreSQL. It serves the artifacts too, so that clients need no shared disk.
#   MLFLOW_BACKEND_STORE_URI=postgresql://USER:PASSWORD@HOST/DATABASE cluster/mlflow-server.sh ADDRESS[:PORT] FOLDER
# ADDRESS is the name or IP address that clients use, and FOLDER holds the artifacts.
set -euo pipefail
: "${MLFLOW_BACKEND_STORE_URI:?set it to the database; as an argument, any user could read its password}"
address="${1:?give the address at which clients reach this machine}"
artifacts="${2:?give a folder for the artifacts}"
[[ $address == *:* ]] || address+=:5000
mkdir -p "$artifacts"

# A bare postgresql:// would make SQLAlchemy look for another driver than the one that voltsweep[postgresql] installs.
export MLFLOW_BACKEND_STORE_URI="${MLFLOW_BACKEND_STORE_URI/#postgresql:/postgresql+psycopg2:}"

export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=
export MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false MLFLOW_ENABLE_AI_GATEWAY=false # unused here, and worth 2 GB

# Without these it answers 403 to any name but localhost.
export MLFLOW_SERVER_ALLOWED_HOSTS="${MLFLOW_SERVER_ALLOWED_HOSTS:-$address,localhost:*,127.0.0.1:*}"
export MLFLOW_SERVER_CORS_ALLOWED_ORIGINS="${MLFLOW_SERVER_CORS_ALLOWED_ORIGINS:-http://$address}"

exec mlflow server --host "${address%:*}" --port "${address##*:}" --workers "${MLFLOW_WORKERS:-2}" \
    --serve-artifacts --artifacts-destination "$(realpath "$artifacts")"
