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
/// The hidden folders that no build reads, or whose changes `--force` must stand in for.
const IGNORED_FOLDERS: [&str; 8] = [
    ".bindery-old",
    ".git",
    ".hg",
    ".idea",
    ".jj",
    ".mypy_cache",
    ".ruff_cache",
    ".venv",
];
/// Stands for all of `node_modules`, since npm rewrites it at each install.
const NPM_RECORD: &str = "node_modules/.package-lock.json";
/// The files in which an absolute path names a dependency.
const BUILD_FILES: [&str; 5] = ["Cargo.toml", "Makefile", "go.mod", "package.json", ".sh"];
/// The variables that the toolchains read by themselves.
const TOOL_VARIABLES: [&str; 8] = [
    "CC",
    "CFLAGS",
    "GOFLAGS",
    "LDFLAGS",
    "NODE_OPTIONS",
    "PYTHONPATH",
    "RUSTFLAGS",
    "RUSTUP_TOOLCHAIN",
];

/// The state of all that a build reads and writes.
pub(super) struct Fingerprint {
    record: PathBuf,
    tools_and_variables: Hash,
    /// What the package's `.gitignore` lists by path. A build may rewrite these.
    generated: Vec<PathBuf>,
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
        let variables = variables_in(command);
        let values = variables.iter().filter_map(|it| std::env::var(it).ok());
        if (values.chain([command.into()])).any(|it| command_reaches_outside(&it, &root)) {
            return None;
        }
        let found = Sources::find(&root, |path, _| {
            !IGNORED_FOLDERS.iter().any(|it| path.ends_with(it))
        });
        let components: Vec<_> = package.component_paths().collect();
        let outputs: Vec<_> = components
            .iter()
            .filter_map(|it| it.canonicalize().ok())
            .collect();
        let files = found.files.into_iter().map(|(path, _)| path);
        let mut sources = BTreeMap::new();
        for path in files.filter(|it| !outputs.contains(it)) {
            if file_reaches_outside(&path, &root) {
                return None;
            }
            sources.insert(path.clone(), hash_file(&path).ok()?);
        }
        let npm_record = root.join(NPM_RECORD);
        if read_text(&npm_record).is_some_and(|it| it.contains("\"link\": true")) {
            return None;
        }
        sources.extend(hash_file(&npm_record).ok().map(|it| (npm_record, it)));
        let ignored = read_text(&root.join(".gitignore")).unwrap_or_default();
        let generated = ignored.lines().filter_map(|it| it.strip_prefix('/'));
        let name = blake3::hash(root.as_os_str().as_encoded_bytes()).to_hex();
        found.is_complete.then_some(Self {
            record: HostBuilder::default_cache_dir()?
                .join("builds")
                .join(&*name),
            tools_and_variables: hash_tools_and_variables(tools, &variables),
            generated: generated.map(|it| root.join(it)).collect(),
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
        let is_generated = |path: &Path| self.generated.iter().any(|it| path.starts_with(it));
        let mut sources = before.sources.iter();
        if sources.all(|(path, hash)| is_generated(path) || self.sources.get(path) == Some(hash)) {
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
        let text = format!(
            "{:?}",
            (self.tools_and_variables, &self.sources, &self.components)
        );
        blake3::hash(text.as_bytes()).to_string()
    }
}

/// Those that the command names, but the one that only says where cargo writes.
fn variables_in(command: &str) -> Vec<&str> {
    let is_end = |c: char| !c.is_ascii_alphanumeric() && c != '_';
    let names = command.split('$').skip(1);
    let names = names.filter_map(|it| it.trim_start_matches('{').split(is_end).next());
    names.filter(|it| *it != "CARGO_TARGET_DIR").collect()
}

fn hash_tools_and_variables(tools: &[PathBuf], variables: &[&str]) -> Hash {
    let stamp = |tool| {
        fs::metadata(tool)
            .ok()
            .map(|it| (it.ino(), it.len(), it.mtime(), it.mtime_nsec()))
    };
    let tools: Vec<_> = tools.iter().map(|tool| (tool, stamp(tool))).collect();
    let names = variables.iter().chain(&TOOL_VARIABLES);
    let variables: Vec<_> = names.map(std::env::var_os).collect();
    blake3::hash(format!("{:?}", (tools, variables)).as_bytes())
}

fn command_reaches_outside(command: &str, root: &Path) -> bool {
    // A URL counts as an absolute path here.
    names_a_path_outside(command, root, root)
        || words(command).any(|it| it == ".." || is_absolute(it))
}

fn file_reaches_outside(path: &Path, root: &Path) -> bool {
    let (text, folder) = (
        read_text(path).unwrap_or_default(),
        path.parent().unwrap_or(root),
    );
    let is_build_file = (BUILD_FILES.iter()).any(|it| path.to_string_lossy().ends_with(it));
    let is_outside = |word: &str| match word {
        ".." => folder == root,
        _ => {
            is_absolute(word)
                && !word.starts_with("//")
                && word.len() > 1
                && Path::new(word).exists()
        }
    };
    let mut code = text
        .lines()
        .filter(|it| !it.starts_with('#'))
        .flat_map(words);
    names_a_path_outside(&text, folder, root)
        || (is_build_file && code.any(is_outside))
        || (path.ends_with("Cargo.toml") && !root_is_workspace(root))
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

fn is_absolute(word: &str) -> bool {
    word.starts_with(['/', '~']) && !word.starts_with("/dev/")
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
