FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags=-s -o /sluice ./cmd/sluice

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /sluice /sluice
USER 65532:65532
# Mount the project here: the spec defaults to api/swagger/swagger.yaml.
WORKDIR /project
ENV SLUICE_LISTEN=:10010
EXPOSE 10010
ENTRYPOINT ["/sluice"]
CMD ["serve"]
