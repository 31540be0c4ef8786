//! Turns a package into blobs and a manifest, and pushes them.

use std::fs::File;
use std::io::{Seek, Write};

use anyhow::{Context, Result};
use bindery::Package;
use serde_json::json;
use wasmparser::{Parser, Payload};

use super::assets;
use super::cache::Cache;
use super::client::Client;
use super::digest::Digest;
use super::layout::{self, Descriptor, Manifest};
use super::reference::Reference;
use super::session::Session;
use crate::options::RegistryOptions;
use crate::output::progress;

/// The layout asks for a time, and the real one would change the digest at each push.
const CREATED: &str = "1970-01-01T00:00:00Z";

/// Gives the name of what was pushed, as `HOST/REPOSITORY@DIGEST`.
pub async fn push(package: &Package, to: &Reference, options: &RegistryOptions) -> Result<String> {
    let mut blobs = Blobs(Cache::open()?, Vec::new());
    let manifest = match package.manifest_text() {
        Some(text) => blobs.of_package(package, text)?,
        None => blobs.of_component(package)?,
    };
    manifest
        .layout()
        .context("nobody could pull this package")?;
    let manifest = serde_json::to_vec(&manifest)?;

    let transfer = async {
        let mut client = Client(Session::new(to, "pull,push", options)?);
        let size = blobs.1.iter().map(|it| it.0.size).sum();
        let bar = progress::transfer(format!("pushing {}", package.name()), size);
        for (descriptor, file) in blobs.1 {
            client.upload(&descriptor, file, &bar).await?;
        }
        (client.put_manifest(to.tag.as_deref().unwrap_or("latest"), &manifest)).await
    };
    (transfer.await).with_context(|| format!("cannot push to {to}"))?;
    Ok(format!(
        "{}@{}",
        to.full_repository(),
        Digest::of(&manifest)
    ))
}

struct Blobs(Cache, Vec<(Descriptor, File)>);

impl Blobs {
    fn of_package(&mut self, package: &Package, manifest: &str) -> Result<Manifest> {
        let title = Some("bindery.toml");
        let mut layers = vec![self.add(layout::PACKAGE_MANIFEST, title, manifest.as_bytes())?];
        for (path, bytes) in package.read_components()? {
            layers.push(self.add(layout::COMPONENT, path.to_str(), &bytes)?);
        }
        if package.assets_path().is_some() {
            let pack = |file: &File| assets::pack(package, file);
            layers.push(self.add_with(layout::PACKAGE_ASSETS, Some("assets.tar"), pack)?);
        }
        let config = json!({ "name": package.name(), "version": package.version() }).to_string();
        Ok(Manifest::new(
            self.add(layout::PACKAGE_CONFIG, None, config.as_bytes())?,
            layers,
        ))
    }

    fn of_component(&mut self, package: &Package) -> Result<Manifest> {
        let (_, bytes) = package.read_components()?.remove(0);
        let title = format!("{}.wasm", package.name());
        let layer = self.add(layout::COMPONENT, Some(&title), &bytes)?;
        let mut config = json!({
            "architecture": "wasm",
            "created": CREATED,
            "layerDigests": [layer.digest],
            "os": "wasip1",
        });
        if Parser::is_component(&bytes) {
            let (imports, exports) = imports_and_exports(&bytes)?;
            config["os"] = "wasip2".into();
            config["component"] = json!({ "exports": exports, "imports": imports });
        }
        let config = self.add(
            layout::COMPONENT_CONFIG,
            None,
            config.to_string().as_bytes(),
        )?;
        Ok(Manifest::new(config, vec![layer]))
    }

    fn add(&mut self, media_type: &str, title: Option<&str>, bytes: &[u8]) -> Result<Descriptor> {
        self.add_with(media_type, title, |mut file| Ok(file.write_all(bytes)?))
    }

    fn add_with(
        &mut self,
        media_type: &str,
        title: Option<&str>,
        write: impl FnOnce(&File) -> Result<()>,
    ) -> Result<Descriptor> {
        let mut file = self.0.new_file()?.into_file();
        write(&file)?;
        file.rewind()?;
        let (digest, size) = (Digest::of_reader(&file)?, file.metadata()?.len());
        let descriptor = Descriptor::new(media_type, digest, size, title);
        self.1.push((descriptor.clone(), file));
        Ok(descriptor)
    }
}

fn imports_and_exports(component: &[u8]) -> Result<(Vec<&str>, Vec<&str>)> {
    let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
    for payload in Parser::new(0).parse_all(component) {
        match payload.context("the component is not valid")? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                imports.extend(section.into_iter().flatten().map(|it| it.name.name));
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                exports.extend(section.into_iter().flatten().map(|it| it.name.name));
            }
            _ => {}
        }
    }
    Ok((imports, exports))
}
