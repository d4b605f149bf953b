FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/chargeloom && /opt/chargeloom/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --system --uid 10001 --create-home chargeloom
COPY --from=build /opt/chargeloom /opt/chargeloom
ENV PATH=/opt/chargeloom/bin:$PATH
USER chargeloom
WORKDIR /home/chargeloom
EXPOSE 9000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9000/healthz')"]
CMD ["chargeloom", "gateway", "--host", "0.0.0.0"]
