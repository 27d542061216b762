#!/usr/bin/env bash
# Make a key and a certificate for one cluster, and the settings that have Dask demand them:
#
#   deploy/make-tls.sh FOLDER && source FOLDER/env.sh
#
# The certificate is its own authority, so only those who hold the key can connect.
set -euo pipefail

umask 077
mkdir -- "${1:?usage: make-tls.sh NEW_FOLDER}"
cd -- "$1"

openssl ecparam -name prime256v1 -genkey -noout -out key.pem
openssl req -x509 -key key.pem -out cert.pem -days 365 -subj /CN=dkmed \
    -addext keyUsage=critical,digitalSignature,keyCertSign

prefix=DASK_DISTRIBUTED__COMM
{
    echo "export ${prefix}__REQUIRE_ENCRYPTION=True"
    printf 'export %s=%q\n' "${prefix}__TLS__CA_FILE" "$PWD/cert.pem"
    for role in SCHEDULER WORKER CLIENT; do
        printf 'export %s=%q\n' "${prefix}__TLS__${role}__CERT" "$PWD/cert.pem"
        printf 'export %s=%q\n' "${prefix}__TLS__${role}__KEY" "$PWD/key.pem"
    done
} >env.sh
