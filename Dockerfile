# docker build -t xmlrepair .
FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin xmlrepair
# The image's files: the command, the libraries that it links, the authorities for https:// upstreams, and /tmp.
RUN install -D -s target/release/xmlrepair /image/usr/local/bin/xmlrepair \
    && ldd /image/usr/local/bin/xmlrepair | grep -o '/[^ ]*' | xargs -I {} install -D {} /image{} \
    && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
    && install -D -m 644 -t /image/usr/share/doc/xmlrepair LICENSE-APACHE LICENSE-MIT \
    && install -d -m 1777 /image/tmp

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin
USER 65532:65532
ENTRYPOINT ["xmlrepair"]
CMD ["--help"]
