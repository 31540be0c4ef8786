//! Remembers what a package was last built from, so that a build with nothing to do can be skipped.
//!
//! Skipping wrongly would run old code, so a build that shows any sign of reading files outside the
//! package is never skipped.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Component, Path, PathBuf};

use bindery::{HostBuilder, Package};
use blake3::{Hash, Hasher};

use super::sources::Sources;

/// A longer file is taken not to be source text that names other files.
const MAX_TEXT_BYTES: u64 = 1 << 20;
/// The hidden files and folders that affect a build. npm rewrites the first at each install.
const HIDDEN_INPUTS: [&str; 2] = ["node_modules/.package-lock.json", ".cargo"];

/// The state of all that a build reads and writes.
pub(super) struct Fingerprint {
    record: PathBuf,
    /// Of the tools, and of the variables that the command names.
    setting: Hash,
    sources: BTreeMap<PathBuf, Hash>,
    components: Vec<Option<Hash>>,
}

impl Fingerprint {
    /// None if the build cannot be told from its folder alone. `tools` are the programs that it runs.
    pub fn of(package: &Package, tools: &[PathBuf]) -> Option<Self> {
        let (root, command) = (
            package.root().canonicalize().ok()?,
            package.build_command()?,
        );
        if names_a_path_outside(command, &root, &root) || names_an_absolute_path(command) {
            return None;
        }
        let found = Sources::find(&root, |path, file| {
            let is_hidden = path
                .file_name()
                .is_some_and(|it| it.as_encoded_bytes().starts_with(b"."));
            file.is_file() || !is_hidden || HIDDEN_INPUTS.iter().any(|it| path.ends_with(it))
        });
        let components: Vec<_> = package.component_paths().collect();
        let outputs: Vec<_> = components
            .iter()
            .filter_map(|it| it.canonicalize().ok())
            .collect();
        let files = found.files.into_iter().map(|(path, _)| path);
        let mut sources = BTreeMap::new();
        for path in files.filter(|it| !outputs.contains(it)) {
            let text = read_text(&path).unwrap_or_default();
            let is_in_workspace = path.ends_with("Cargo.toml") && !root_is_workspace(&root);
            if is_in_workspace || names_a_path_outside(&text, path.parent()?, &root) {
                return None;
            }
            sources.insert(path.clone(), hash_file(&path).ok()?);
        }
        let of_npm = root.join(HIDDEN_INPUTS[0]);
        sources.extend(hash_file(&of_npm).ok().map(|hash| (of_npm, hash)));
        let name = blake3::hash(root.as_os_str().as_encoded_bytes()).to_hex();
        found.is_complete.then_some(Self {
            record: HostBuilder::default_cache_dir()?
                .join("builds")
                .join(&*name),
            setting: setting(command, tools),
            sources,
            components: components.iter().map(|it| hash_file(it).ok()).collect(),
        })
    }

    pub fn is_as_last_built(&self) -> bool {
        self.components.iter().all(Option::is_some)
            && fs::read_to_string(&self.record).is_ok_and(|it| it == self.digest())
    }

    /// Records a build that began at `before`. One during which a source changed may have missed that.
    pub fn record(&self, before: &Self) {
        if (before.sources.iter()).all(|(path, hash)| self.sources.get(path) == Some(hash)) {
            // The code cache is used only if nobody else can write to it.
            let mut folders = fs::DirBuilder::new();
            let made = self
                .record
                .parent()
                .map(|it| folders.recursive(true).mode(0o700).create(it));
            let _ = made.map(|_| fs::write(&self.record, self.digest()));
        }
    }

    /// A build that fails may have left anything behind.
    pub fn forget(&self) {
        let _ = fs::remove_file(&self.record);
    }

    fn digest(&self) -> String {
        let text = format!("{:?}", (self.setting, &self.sources, &self.components));
        blake3::hash(text.as_bytes()).to_string()
    }
}

fn setting(command: &str, tools: &[PathBuf]) -> Hash {
    let stamp = |tool| {
        fs::metadata(tool)
            .ok()
            .map(|it| (it.ino(), it.len(), it.mtime(), it.mtime_nsec()))
    };
    let tools: Vec<_> = tools.iter().map(|tool| (tool, stamp(tool))).collect();
    let is_end = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let names = command
        .split('$')
        .skip(1)
        .filter_map(|it| it.trim_start_matches('{').split(is_end).next());
    let variables: Vec<_> = names.map(std::env::var_os).collect();
    blake3::hash(format!("{:?}", (tools, variables)).as_bytes())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || "\"'`=,;:()<>[]".contains(c))
}

/// Whether a relative path in `text`, taken from `folder`, leads to something outside `root`.
fn names_a_path_outside(text: &str, folder: &Path, root: &Path) -> bool {
    words(text)
        .filter(|it| it.contains("../") || it.ends_with("/.."))
        .any(|word| {
            // What comes before the first `..` may be a flag or a variable, as in `-I../include`.
            let word = word.find("..").map_or(word, |at| &word[at..]);
            let ups = Path::new(word)
                .components()
                .take_while(|it| *it == Component::ParentDir);
            let above = folder.ancestors().nth(ups.count());
            above.is_none_or(|it| !it.starts_with(root))
        })
}

/// A URL counts, as does a path from the home folder.
fn names_an_absolute_path(command: &str) -> bool {
    let is_absolute = |word: &str| word.starts_with(['/', '~']) && !word.starts_with("/dev/");
    words(command).any(|word| is_absolute(word) || word == "..")
}

/// Otherwise cargo looks in the folders above for settings and dependencies.
fn root_is_workspace(root: &Path) -> bool {
    read_text(&root.join("Cargo.toml")).is_some_and(|it| it.contains("[workspace"))
}

fn read_text(path: &Path) -> Option<String> {
    let mut text = String::new();
    File::open(path)
        .ok()?
        .take(MAX_TEXT_BYTES)
        .read_to_string(&mut text)
        .ok()?;
    Some(text)
}

fn hash_file(path: &Path) -> io::Result<Hash> {
    // Opening a pipe would wait.
    if !path.is_file() {
        return Err(io::ErrorKind::NotFound.into());
    }
    Ok(Hasher::new().update_reader(File::open(path)?)?.finalize())
}
