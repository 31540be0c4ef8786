//! How a package, or a lone component, lies in a registry.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use bytesize::ByteSize;
use serde::{Deserialize, Serialize};

use super::digest::Digest;

pub const MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json";
pub const INDEX: &str = "application/vnd.oci.image.index.v1+json";
pub const DOCKER_MANIFEST: &str = "application/vnd.docker.distribution.manifest.v2+json";

pub const PACKAGE_CONFIG: &str = "application/vnd.bindery.package.config.v1+json";
pub const PACKAGE_MANIFEST: &str = "application/vnd.bindery.package.manifest.v1+toml";
pub const PACKAGE_ASSETS: &str = "application/vnd.bindery.package.assets.v1.tar";
/// That of the CNCF's layout for a lone component.
pub const COMPONENT_CONFIG: &str = "application/vnd.wasm.config.v0+json";
pub const COMPONENT: &str = "application/wasm";
/// Tools used these before that layout was agreed.
const OLDER_COMPONENTS: [&str; 2] = [
    "application/vnd.wasm.content.layer.v1+wasm",
    "application/vnd.module.wasm.content.layer.v1+wasm",
];

const TITLE: &str = "org.opencontainers.image.title";

pub const MAX_MANIFEST_BYTES: u64 = 4 << 20;
const MAX_LAYERS: usize = 1000;
const MAX_COMPONENT_BYTES: u64 = 256 << 20;
const MAX_PACKAGE_BYTES: u64 = 5 << 30;

/// An image manifest, which has `layers`, or an index, which has `manifests`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Manifest {
    schema_version: u32,
    media_type: Option<String>,
    pub config: Option<Descriptor>,
    #[serde(default)]
    pub layers: Vec<Descriptor>,
    #[serde(default, skip_serializing)]
    pub manifests: Option<Vec<Descriptor>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Descriptor {
    pub media_type: String,
    pub digest: Digest,
    pub size: u64,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    #[serde(default, skip_serializing)]
    pub urls: Vec<String>,
    #[serde(default, skip_serializing)]
    pub platform: Option<Platform>,
}

#[derive(Clone, Deserialize)]
pub struct Platform {
    pub architecture: String,
}

pub enum Layout<'a> {
    Component(&'a Descriptor),
    Package {
        manifest: &'a Descriptor,
        /// Its components and its assets.
        others: &'a [Descriptor],
    },
}

impl Descriptor {
    pub fn new(media_type: &str, digest: Digest, size: u64, title: Option<&str>) -> Self {
        Self {
            media_type: media_type.into(),
            digest,
            size,
            annotations: title
                .map(|it| (TITLE.into(), it.into()))
                .into_iter()
                .collect(),
            urls: Vec::new(),
            platform: None,
        }
    }

    pub fn title(&self) -> Option<&str> {
        self.annotations.get(TITLE).map(|it| &**it)
    }

    pub fn check(&self, max_bytes: u64) -> Result<()> {
        let digest = &self.digest;
        ensure!(
            self.urls.is_empty(),
            "its layer {digest} has `urls`, which point outside the registry and are never followed"
        );
        ensure!(
            self.size <= max_bytes,
            "its layer {digest} has {}, and the limit is {}",
            ByteSize(self.size),
            ByteSize(max_bytes)
        );
        Ok(())
    }
}

impl Manifest {
    pub fn new(config: Descriptor, layers: Vec<Descriptor>) -> Self {
        Self {
            schema_version: 2,
            media_type: Some(MANIFEST.into()),
            config: Some(config),
            layers,
            manifests: None,
        }
    }

    /// Refuses what is of no known layout, or too large, before any layer is fetched.
    pub fn layout(&self) -> Result<Layout<'_>> {
        let config = self.config.as_ref().map_or("", |it| &it.media_type);
        let is_component = |it: &str| it == COMPONENT || OLDER_COMPONENTS.contains(&it);
        let layout = match &self.layers[..] {
            [manifest, others @ ..] if config == PACKAGE_CONFIG => {
                ensure!(
                    manifest.media_type == PACKAGE_MANIFEST,
                    "its first layer is not a bindery.toml"
                );
                Layout::Package { manifest, others }
            }
            [only] if is_component(&only.media_type) => Layout::Component(only),
            _ if config.starts_with("application/vnd.bindery.") && config != PACKAGE_CONFIG => {
                bail!("it is in a newer layout, `{config:.100}`; upgrade Bindery")
            }
            layers => bail!(
                "it is neither a Bindery package nor a lone component: its config is of the type \
                 `{config:.100}`, and its layers number {}",
                layers.len()
            ),
        };
        ensure!(
            self.layers.len() <= MAX_LAYERS,
            "it has more than {MAX_LAYERS} layers"
        );
        for layer in &self.layers {
            layer.check(match &*layer.media_type {
                PACKAGE_MANIFEST => MAX_MANIFEST_BYTES,
                PACKAGE_ASSETS => MAX_PACKAGE_BYTES,
                other if is_component(other) => MAX_COMPONENT_BYTES,
                other => bail!("it has a layer of the unknown type `{other:.100}`"),
            })?;
        }
        let limit = ByteSize(MAX_PACKAGE_BYTES);
        ensure!(
            self.size() <= limit.0,
            "its layers together are over {limit}"
        );
        Ok(layout)
    }

    pub fn size(&self) -> u64 {
        (self.layers.iter()).fold(0, |sum, it| sum.saturating_add(it.size))
    }
}
