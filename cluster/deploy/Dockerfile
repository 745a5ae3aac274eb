# One image for the head, the workers and the driver. Build it from the project's root:
#   docker build -f cluster/deploy/Dockerfile -t wpf .
FROM python:3.11-slim

# Ray's launcher needs rsync and ssh; KubeRay's health probes need wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY wpf_models /src/wpf_models
COPY spaces /src/spaces
COPY search /src/search
COPY cluster /src/cluster

# Add "deep" for the neural learners. The autoscaler needs boto3 on AWS.
ARG EXTRAS=cluster
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[${EXTRAS}]" boto3 && rm -rf /src

RUN useradd --create-home --uid 1000 ray
USER ray
# Ray's launcher mounts the token below the HOME that the image declares, or else below /root.
ENV HOME=/home/ray
WORKDIR /home/ray
# Made here, so that they and a volume mounted on them belong to this user.
RUN mkdir .ray wpf-jobs
ENV RAY_USAGE_STATS_ENABLED=0
CMD ["wpf", "--help"]
