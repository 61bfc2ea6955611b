ARG GO_IMAGE=golang:1.26

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags='-s -w' -o /out/bin/chc ./cmd/chc && \
    mkdir -p /out/volumes/data /out/volumes/secrets

# build-images uses this stage too.
FROM scratch
COPY --from=build /out/bin/chc /bin/chc
# A new volume takes the owner of the folder that it covers.
COPY --from=build --chown=65532:65532 /out/volumes /
USER 65532:65532
ENTRYPOINT ["/bin/chc"]
