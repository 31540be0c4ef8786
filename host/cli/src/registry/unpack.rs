//! Writes a manifest's layers out as a package's files.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bindery::Package;
use cap_std::ambient_authority;
use cap_std::fs::Dir;

use super::assets::{self, write_new};
use super::layout::{self, Layout, Manifest};
use super::repository::Repository;
use crate::output::progress;

/// Gives the path for `Package::open`. Only files that the package's own manifest names are written.
pub async fn unpack(repository: &mut Repository, manifest: &Manifest) -> Result<PathBuf> {
    let layout = manifest.layout()?;
    let path = &repository.reference.repository;
    let name = path.rsplit('/').next().unwrap_or(path).to_owned();
    let folder = repository.cache.scratch().join(&name);
    fs::create_dir(&folder)?;
    let root = Dir::open_ambient_dir(&folder, ambient_authority())?;
    let bar = progress::transfer(format!("pulling {name}"), manifest.size());

    let (manifest, others) = match layout {
        Layout::Package { manifest, others } => (manifest, others),
        Layout::Component(component) => {
            let file = format!("{}.wasm", name.trim_end_matches(".wasm"));
            write_new(
                &root,
                file.as_ref(),
                repository.blob(component, &bar).await?,
            )?;
            return Ok(folder.join(file));
        }
    };
    write_new(
        &root,
        "bindery.toml".as_ref(),
        repository.blob(manifest, &bar).await?,
    )?;
    let package = Package::open(&folder)?;
    let inside = |path: PathBuf| path.strip_prefix(&folder).map(Path::to_owned).ok();
    let mut missing: Vec<_> = package.component_paths().filter_map(inside).collect();
    let (archives, components): (Vec<_>, Vec<_>) =
        (others.iter()).partition(|it| it.media_type == layout::PACKAGE_ASSETS);

    for layer in components {
        let title = layer.title().unwrap_or_default();
        let Some(index) = missing.iter().position(|it| it == Path::new(title)) else {
            bail!("it has a layer named `{title:.200}`, which is no component of its bindery.toml");
        };
        let file = repository.blob(layer, &bar).await?;
        let path = missing.swap_remove(index);
        (root.create_dir_all(path.parent().unwrap_or(&path)))
            .and_then(|()| write_new(&root, &path, file))
            .with_context(|| format!("cannot unpack `{title:.200}`"))?;
    }
    ensure!(
        missing.is_empty(),
        "it has no layer for `{}`",
        missing[0].display()
    );
    match (package.assets_path().and_then(inside), &archives[..]) {
        (None, []) => {}
        (Some(path), [it]) => assets::unpack(repository.blob(it, &bar).await?, &root, &path)?,
        _ => bail!("its layers of assets are not what its bindery.toml says"),
    }
    package.list_assets()?;
    Ok(folder)
}
