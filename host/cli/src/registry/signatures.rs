//! Finds and checks the signatures that `cosign sign --key` leaves beside a manifest.

use anyhow::Result;
use bindery::TrustedKey;
use data_encoding::BASE64;
use ring::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::digest::Digest;
use super::layout::Descriptor;
use super::repository::Repository;

const BUNDLE: &str = "application/vnd.dev.sigstore.bundle";
const STATEMENT: &str = "application/vnd.in-toto+json";
/// Tells a signature from an attestation, such as a failed scan, that the same key has made.
const SIGNATURE_PREDICATE: &str = "https://sigstore.dev/cosign/sign/v1";
const SIMPLE_SIGNING: &str = "application/vnd.dev.cosign.simplesigning.v1+json";
const SIGNATURE_ANNOTATION: &str = "dev.cosignproject.cosign/signature";

const MAX_SIGNATURES: usize = 100;
const MAX_SIGNATURE_BYTES: u64 = 256 << 10;

#[derive(Serialize, Deserialize)]
struct Signature {
    /// Whether the payload is an in-toto statement, as from cosign 3, or in the form of cosign 2.
    is_statement: bool,
    payload: String,
    /// In Base64.
    signature: String,
}

pub enum Verdict<'a> {
    SignedBy(&'a TrustedKey),
    /// How many signatures there were, none of them by these keys for this digest.
    Untrusted(usize),
}

pub async fn verify<'a>(
    repository: &mut Repository,
    digest: &Digest,
    keys: &'a [TrustedKey],
) -> Result<Verdict<'a>> {
    let signer = |it: &Signature| keys.iter().find(|key| it.is_by(key) && it.is_for(digest));
    let note = format!("signature of {digest}");
    let kept = repository
        .cache
        .note(&note)
        .and_then(|it| serde_json::from_slice(&it).ok());
    if let Some(key) = kept.as_ref().and_then(signer) {
        return Ok(Verdict::SignedBy(key));
    }
    let mut count = 0;
    for layer in layers_about(repository, digest).await? {
        let bytes = repository.small_blob(&layer, MAX_SIGNATURE_BYTES).await?;
        let Some(signature) = Signature::read(&layer, bytes) else {
            continue;
        };
        if let Some(key) = signer(&signature) {
            (repository.cache).keep_note(&note, &serde_json::to_vec(&signature)?);
            return Ok(Verdict::SignedBy(key));
        }
        count += 1;
    }
    Ok(Verdict::Untrusted(count))
}

async fn layers_about(repository: &mut Repository, digest: &Digest) -> Result<Vec<Descriptor>> {
    let mut layers = Vec::new();
    let mut add = |more: Vec<Descriptor>| {
        let is_signature = |it: &Descriptor| {
            (it.media_type.starts_with(BUNDLE) || it.media_type == SIMPLE_SIGNING)
                && it.size <= MAX_SIGNATURE_BYTES
        };
        let space = MAX_SIGNATURES - layers.len();
        layers.extend(more.into_iter().filter(is_signature).take(space));
    };
    // cosign leaves the entries' artifact types empty, so each must be opened.
    for referrer in repository
        .referrers(digest)
        .await?
        .iter()
        .take(MAX_SIGNATURES)
    {
        add(repository.manifest(&referrer.digest).await?.layers);
    }
    if let Some((_, manifest)) = repository
        .tagged(&format!("sha256-{}.sig", digest.hex()))
        .await?
    {
        add(manifest.layers);
    }
    Ok(layers)
}

impl Signature {
    fn read(layer: &Descriptor, bytes: Vec<u8>) -> Option<Self> {
        if layer.media_type == SIMPLE_SIGNING {
            return Some(Self {
                is_statement: false,
                payload: String::from_utf8(bytes).ok()?,
                signature: layer.annotations.get(SIGNATURE_ANNOTATION)?.clone(),
            });
        }
        let envelope = &serde_json::from_slice::<Value>(&bytes).ok()?["dsseEnvelope"];
        let payload = BASE64
            .decode(envelope["payload"].as_str()?.as_bytes())
            .ok()?;
        Some(Self {
            is_statement: true,
            payload: String::from_utf8(payload).ok()?,
            signature: envelope["signatures"][0]["sig"].as_str()?.into(),
        })
    }

    fn is_by(&self, key: &TrustedKey) -> bool {
        let payload = &self.payload;
        let message = match self.is_statement {
            true => &format!(
                "DSSEv1 {} {STATEMENT} {} {payload}",
                STATEMENT.len(),
                payload.len()
            ),
            false => payload,
        };
        let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &key.point);
        let signature = BASE64.decode(self.signature.as_bytes());
        signature.is_ok_and(|it| key.verify(message.as_bytes(), &it).is_ok())
    }

    fn is_for(&self, digest: &Digest) -> bool {
        let payload: Value = serde_json::from_str(&self.payload).unwrap_or_default();
        if !self.is_statement {
            let claim = &payload["critical"];
            return claim["type"] == "cosign container image signature"
                && claim["image"]["docker-manifest-digest"] == digest.to_string();
        }
        let mut subjects = payload["subject"].as_array().into_iter().flatten();
        payload["predicateType"] == SIGNATURE_PREDICATE
            && subjects.any(|it| it["digest"]["sha256"] == digest.hex())
    }
}
