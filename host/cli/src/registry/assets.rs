//! A package's assets as one tar file, which is the same whenever their contents are.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Component, Path};

use anyhow::{Context, Result, bail, ensure};
use bindery::{Asset, Package};
use cap_std::fs::{Dir, OpenOptions};
use tar::{Archive, Builder, EntryType, Header};

/// One more than a package may have, so that its own check gives the usual error.
const MAX_ENTRIES: usize = 100_002;
const MAX_LINK_BYTES: usize = 32 << 20;
const MAX_DEPTH: usize = 128;
/// The tar crate reads a long name into memory, whatever its length.
const MAX_HEADER_BYTES: u64 = 32 << 10;

pub fn pack(package: &Package, into: &File) -> Result<()> {
    let (mut assets, mut archive) = (
        package.list_assets()?,
        Builder::new(io::BufWriter::new(into)),
    );
    assets.sort_by(|one, other| one.0.cmp(&other.0));
    let components: Vec<_> = package.component_paths().collect();
    for (path, asset) in assets {
        let (original, mut header) = (package.root().join(&path), Header::new_gnu());
        let (ty, mode) = match asset {
            // It has a layer of its own.
            _ if components.contains(&original) => continue,
            Asset::Folder => (EntryType::Directory, 0o755),
            Asset::File => (EntryType::Regular, 0o644),
            Asset::Link(_) => (EntryType::Symlink, 0o777),
        };
        header.set_entry_type(ty);
        header.set_mode(mode);
        header.set_uid(0);
        header.set_gid(0);
        header.set_size(0);
        match asset {
            Asset::Folder => archive.append_data(&mut header, &path, io::empty()),
            Asset::Link(target) => archive.append_link(&mut header, &path, target),
            Asset::File => File::open(&original).and_then(|file| {
                let size = file.metadata()?.len();
                header.set_size(size);
                archive.append_data(&mut header, &path, file.take(size))
            }),
        }
        .with_context(|| format!("cannot pack {}", original.display()))?;
    }
    Ok(io::Write::flush(&mut archive.into_inner()?)?)
}

/// Every entry must lie in `folder`, which is a path from `root`.
pub fn unpack(archive: File, root: &Dir, folder: &Path) -> Result<()> {
    let allowance = Cell::new(MAX_HEADER_BYTES);
    let mut archive = Archive::new(Rationed(io::BufReader::new(archive), &allowance));
    let (mut links, mut link_bytes) = (Vec::new(), 0);
    root.create_dir_all(folder)?;
    for (count, entry) in archive.entries()?.enumerate() {
        ensure!(count < MAX_ENTRIES, "its assets have too many files");
        let mut entry = entry.context("its assets are not a valid tar file")?;
        let path = entry.path()?.into_owned();
        let name = path.to_string_lossy();
        let is_plain = path
            .components()
            .all(|it| matches!(it, Component::Normal(_)));
        ensure!(
            is_plain && path.starts_with(folder) && path.components().count() <= MAX_DEPTH,
            "the name `{name:.200}` leaves its folder of assets"
        );
        match entry.header().entry_type() {
            // Missing parents are not made, since nothing would count them.
            EntryType::Directory if root.is_dir(&path) => Ok(()),
            EntryType::Directory => root.create_dir(&path),
            EntryType::Regular => {
                allowance.set(entry.size());
                write_new(root, &path, &mut entry)
            }
            EntryType::Symlink => {
                let target = entry.link_name()?.unwrap_or_default().into_owned();
                link_bytes += target.as_os_str().len() + name.len();
                ensure!(
                    link_bytes <= MAX_LINK_BYTES,
                    "its assets have too many links"
                );
                links.push((target, path.clone()));
                Ok(())
            }
            _ => bail!("its asset `{name:.200}` is not a file, a folder or a symbolic link"),
        }
        .with_context(|| format!("cannot unpack `{name:.200}`"))?;
        allowance.set(MAX_HEADER_BYTES);
    }
    // Last, and the deepest first, so that nothing is written through one.
    links.sort_by_key(|(_, path)| std::cmp::Reverse(path.components().count()));
    for (target, path) in links {
        (root.symlink(target, &path))
            .with_context(|| format!("cannot make the link `{:.200}`", path.to_string_lossy()))?;
    }
    Ok(())
}

pub fn write_new(root: &Dir, path: &Path, mut contents: impl Read) -> io::Result<()> {
    let mut file = root.open_with(path, OpenOptions::new().write(true).create_new(true))?;
    io::copy(&mut contents, &mut file).map(drop)
}

/// Fails once it has given as many bytes as its allowance.
struct Rationed<'a, R>(R, &'a Cell<u64>);

impl<R: Read> Read for Rationed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(reader, allowance) = self;
        if allowance.get() == 0 && !buffer.is_empty() {
            return Err(io::Error::other("an entry's header is too long"));
        }
        let count = reader.take(allowance.get()).read(buffer)?;
        allowance.set(allowance.get() - count as u64);
        Ok(count)
    }
}
