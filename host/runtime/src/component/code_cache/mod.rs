//! Compiled components, kept on disk by content so that each is compiled once.
//!
//! An entry is wasmtime's artifact followed by a checksum. Loading one runs its bytes as native
//! code, so only a folder and files that nobody but this user can write are trusted.
//!
//! A guest acts as this user, and its grant may cover the folder. So entries are also *sealed*:
//! they have a file mode that WASI has no way to set, and no guest may open such a file to write.

#[cfg(test)]
mod tests;

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, Metadata, Permissions};
use std::hash::{Hash, Hasher};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use rustix::fs::OFlags;
use wasmtime::Engine;
use wasmtime::component::Component;

/// Enough for about fifty components the size of a Python guest.
const MAX_BYTES: u64 = 2 << 30;
/// Read-only, with the sticky bit, which means nothing else on a regular file.
const SEALED: u32 = 0o1400;
const ENTRY_SUFFIX: &str = ".cwasm";
const PARTIAL_PREFIX: &str = ".bindery-partial-";
/// A partial entry this old was left by a writer that died.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

#[derive(Debug, Clone)]
pub(crate) struct CodeCache {
    dir: Option<PathBuf>,
    max_bytes: u64,
}

impl CodeCache {
    /// Without a folder, every load compiles.
    pub(crate) fn new(dir: Option<PathBuf>) -> Self {
        Self {
            dir,
            max_bytes: MAX_BYTES,
        }
    }

    pub(crate) fn default_dir() -> Option<PathBuf> {
        dir_from_environment(|name| std::env::var_os(name))
    }

    /// The component, and whether it came from the cache. Blocks while it compiles.
    /// Trouble with the cache is never an error: it only costs a compile.
    pub(crate) fn load(
        &self,
        engine: &Engine,
        bytes: &[u8],
    ) -> wasmtime::Result<(Component, bool)> {
        let entry = self.entry(engine, bytes);
        if let Some(component) = self.read(entry.as_ref(), engine) {
            return Ok((component, true));
        }
        let start = Instant::now();
        let component = Component::from_binary(engine, bytes)?;
        tracing::debug!(bytes = bytes.len(), took = ?start.elapsed(), "compiled a component");
        if let Some(entry) = entry {
            if let Err(error) = entry.store(&component) {
                tracing::debug!(%error, "cannot write to the code cache");
            }
            // Trim even if the write failed, since a full disk may be the cause.
            let _ = self.trim(&entry);
        }
        Ok((component, false))
    }

    /// The component, if it need not be compiled.
    pub(crate) fn find(&self, engine: &Engine, bytes: &[u8]) -> Option<Component> {
        self.read(self.entry(engine, bytes).as_ref(), engine)
    }

    fn read(&self, entry: Option<&Entry<'_>>, engine: &Engine) -> Option<Component> {
        match entry.map(|entry| entry.load(engine)) {
            Some(Ok(component)) => {
                tracing::debug!("found the component in the code cache");
                return Some(component);
            }
            Some(Err(error)) => tracing::debug!(%error, "the code cache has no usable entry"),
            None => tracing::debug!(dir = ?self.dir, "there is no private folder for a code cache"),
        }
        None
    }

    /// Where the code for `bytes` belongs, if there is a folder that can be trusted.
    fn entry(&self, engine: &Engine, bytes: &[u8]) -> Option<Entry<'_>> {
        let dir = self.dir.as_deref()?;
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(dir)
            .ok()?;
        fs::metadata(dir).ok().filter(is_private)?;
        let mut hasher = KeyHasher(blake3::Hasher::new());
        engine.precompile_compatibility_hash().hash(&mut hasher);
        let key = blake3::keyed_hash(hasher.0.finalize().as_bytes(), bytes);
        Some(Entry {
            dir,
            path: dir.join(format!("{key}{ENTRY_SUFFIX}")),
            key,
        })
    }

    /// Removes the entries used longest ago until the rest fit. Other files are left alone.
    fn trim(&self, newest: &Entry<'_>) -> io::Result<()> {
        let mut entries = Vec::new();
        for file in fs::read_dir(newest.dir)? {
            let file = file?;
            // Another process may be trimming too.
            let Ok(metadata) = file.metadata() else {
                continue;
            };
            let (name, used) = (file.file_name(), metadata.modified()?);
            let name = name.to_string_lossy();
            if name
                .strip_suffix(ENTRY_SUFFIX)
                .is_some_and(|key| blake3::Hash::from_hex(key).is_ok())
            {
                entries.push((used, metadata.len(), file.path()));
            } else if name.starts_with(PARTIAL_PREFIX)
                && used.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)
            {
                let _ = fs::remove_file(file.path());
            }
        }
        entries.sort();
        let mut total: u64 = entries.iter().map(|(_, size, _)| size).sum();
        for (_, size, path) in entries {
            if total > self.max_bytes && path != newest.path {
                let _ = fs::remove_file(path);
                total -= size;
            }
        }
        Ok(())
    }
}

struct Entry<'a> {
    dir: &'a Path,
    path: PathBuf,
    key: blake3::Hash,
}

impl Entry<'_> {
    fn open(&self) -> io::Result<File> {
        let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32;
        let file = File::options()
            .read(true)
            .custom_flags(flags)
            .open(&self.path)?;
        let metadata = file.metadata()?;
        if !is_sealed(&metadata) || !is_private(&metadata) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        Ok(file)
    }

    /// The hash is keyed, so that a valid entry stored under another's name is refused too.
    fn checksum(&self, artifact: impl Read) -> io::Result<blake3::Hash> {
        Ok(blake3::Hasher::new_keyed(self.key.as_bytes())
            .update_reader(artifact)?
            .finalize())
    }

    #[allow(unsafe_code)]
    fn load(&self, engine: &Engine) -> wasmtime::Result<Component> {
        let mut file = self.open()?;
        let length = file
            .metadata()?
            .len()
            .saturating_sub(blake3::OUT_LEN as u64);
        let actual = self.checksum((&file).take(length))?;
        let mut stored = [0; blake3::OUT_LEN];
        file.read_exact(&mut stored)?;
        wasmtime::ensure!(actual == stored, "the cached code is damaged");
        file.rewind()?;
        let _ = file.set_modified(SystemTime::now());
        // Wasmtime maps only by path. This one names the very file that was checked, whatever
        // has happened to the folder since.
        let checked_file = format!("/dev/fd/{}", file.as_raw_fd());
        // SAFETY: no guest or other user can write the file, and its checksum shows that it is what
        // `store` wrote for this component and engine. Entries are replaced and removed by name,
        // never changed in place, so the mapping stays as it is.
        unsafe {
            Component::deserialize_file(engine, checked_file).or_else(|_| {
                // Without `/dev/fd`, or on a disk mounted `noexec`, a copy still beats a compile.
                let mut artifact = Vec::new();
                file.take(length).read_to_end(&mut artifact)?;
                Component::deserialize(engine, artifact)
            })
        }
    }

    /// Needs no `fsync`: an entry torn by a power cut fails its checksum.
    fn store(&self, component: &Component) -> wasmtime::Result<()> {
        let mut file = tempfile::Builder::new()
            .prefix(PARTIAL_PREFIX)
            // Seal it from creation, or a guest could open it before it is finished.
            .permissions(Permissions::from_mode(SEALED))
            .tempfile_in(self.dir)?;
        let artifact = component.serialize()?;
        file.write_all(&artifact)?;
        file.write_all(self.checksum(&*artifact)?.as_bytes())?;
        file.persist(&self.path)?;
        Ok(())
    }
}

/// Whether a file is marked as a cache entry, of this host or of any other.
pub(crate) fn is_sealed(metadata: &Metadata) -> bool {
    metadata.is_file() && metadata.mode() & 0o7777 == SEALED
}

fn is_private(metadata: &Metadata) -> bool {
    metadata.uid() == rustix::process::geteuid().as_raw() && metadata.mode() & 0o022 == 0
}

fn dir_from_environment(variable: impl Fn(&str) -> Option<OsString>) -> Option<PathBuf> {
    if let Some(dir) = variable("BINDERY_CACHE").filter(|dir| !dir.is_empty()) {
        return Some(dir.into());
    }
    let absolute = |name| {
        variable(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let caches = absolute("XDG_CACHE_HOME").or_else(|| Some(absolute("HOME")?.join(".cache")))?;
    Some(caches.join("bindery"))
}

/// Feeds a `Hash` value to blake3, whose result, unlike the standard hasher's, never changes.
struct KeyHasher(blake3::Hasher);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    fn finish(&self) -> u64 {
        let [a, b, c, d, e, f, g, h, ..] = *self.0.finalize().as_bytes();
        u64::from_le_bytes([a, b, c, d, e, f, g, h])
    }
}
