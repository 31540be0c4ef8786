use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use wasmtime::component::Linker;
use wasmtime::{Config, Store};

use super::*;

/// A component whose `get` returns `number`.
fn returning(number: u32) -> Vec<u8> {
    wat::parse_str(format!(
        r#"(component
            (core module $m (func (export "get") (result i32) i32.const {number}))
            (core instance $i (instantiate $m))
            (func (export "get") (result u32) (canon lift (core func $i "get"))))"#
    ))
    .unwrap()
}

fn run(component: &Component) -> u32 {
    let mut store = Store::new(component.engine(), ());
    let instance = Linker::new(component.engine())
        .instantiate(&mut store, component)
        .unwrap();
    let get = instance
        .get_typed_func::<(), (u32,)>(&mut store, "get")
        .unwrap();
    get.call(&mut store, ()).unwrap().0
}

struct World {
    temp: tempfile::TempDir,
    cache: CodeCache,
    engine: Engine,
}

impl World {
    fn new() -> Self {
        let temp = tempfile::tempdir().unwrap();
        let cache = CodeCache::new(Some(temp.path().join("cache")));
        Self {
            temp,
            cache,
            engine: Engine::default(),
        }
    }

    /// Loads and runs a component, and says whether it came from the cache.
    fn hit(&self, number: u32) -> bool {
        let (component, was_cached) = self.cache.load(&self.engine, &returning(number)).unwrap();
        assert_eq!(run(&component), number);
        was_cached
    }

    fn holds(&self, number: u32) -> bool {
        let entry = self.cache.entry(&self.engine, &returning(number));
        entry.is_some_and(|entry| entry.open().is_ok())
    }

    fn path(&self, number: u32) -> PathBuf {
        self.cache
            .entry(&self.engine, &returning(number))
            .unwrap()
            .path
    }

    fn dir(&self) -> PathBuf {
        self.temp.path().join("cache")
    }
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn age(path: &Path, hours: u64) {
    let then = SystemTime::now() - Duration::from_hours(hours);
    File::open(path).unwrap().set_modified(then).unwrap();
}

#[test]
fn code_is_compiled_once_for_each_content_and_engine() {
    let mut world = World::new();
    assert!(!world.holds(1));
    assert_eq!(
        [world.hit(1), world.hit(1), world.hit(2)],
        [false, true, false]
    );
    world.engine = Engine::default();
    assert!(world.holds(1) && world.hit(1));
    world.engine = Engine::new(Config::new().epoch_interruption(true)).unwrap();
    assert!(!world.holds(1));
}

#[test]
fn a_damaged_entry_is_rebuilt() {
    let world = World::new();
    world.hit(1);
    world.hit(2);
    let sound = fs::read(world.path(1)).unwrap();
    let mut damaged = vec![
        vec![],
        sound[..sound.len() / 2].to_vec(),
        fs::read(world.path(2)).unwrap(),
    ];
    for at in [0, sound.len() / 2, sound.len() - 1] {
        let mut flipped = sound.clone();
        flipped[at] ^= 1;
        damaged.push(flipped);
    }
    for bytes in damaged {
        set_mode(&world.path(1), 0o600);
        fs::write(world.path(1), bytes).unwrap();
        set_mode(&world.path(1), SEALED);
        assert_eq!([world.hit(1), world.hit(1)], [false, true]);
    }
}

#[test]
fn what_others_could_have_written_is_not_trusted() {
    let world = World::new();
    world.hit(1);
    let mode = |path: PathBuf| fs::metadata(path).unwrap().mode() & 0o777;
    assert_eq!((mode(world.dir()), mode(world.path(1))), (0o700, 0o400));

    set_mode(&world.path(1), 0o620);
    assert_eq!([world.hit(1), world.hit(1)], [false, true]);

    let elsewhere = world.temp.path().join("elsewhere");
    fs::rename(world.path(1), &elsewhere).unwrap();
    std::os::unix::fs::symlink(&elsewhere, world.path(1)).unwrap();
    assert_eq!([world.hit(1), world.hit(1)], [false, true]);

    fs::remove_file(world.path(1)).unwrap();
    crate::package::toml::testing::make_fifo(&world.path(1));
    assert_eq!([world.hit(1), world.hit(1)], [false, true]);

    set_mode(&world.dir(), 0o777);
    assert_eq!([world.hit(1), world.hit(2)], [false, false]);
    assert_eq!(fs::read_dir(world.dir()).unwrap().count(), 1);
}

#[test]
fn what_another_user_owns_is_not_trusted() {
    let world = World::new();
    // Root can give a folder away. Anyone else finds one that root owns.
    let given_away = std::os::unix::fs::chown(world.temp.path(), Some(54321), None).is_ok();
    let foreign = if given_away {
        world.temp.path()
    } else {
        Path::new("/")
    };
    assert!(!is_private(&fs::metadata(foreign).unwrap()));
}

#[test]
fn an_unusable_cache_only_costs_a_compile() {
    let mut world = World::new();
    fs::write(world.dir(), "a file in the way").unwrap();
    assert_eq!([world.hit(1), world.hit(1)], [false, false]);
    world.cache = CodeCache::new(None);
    assert_eq!([world.hit(1), world.hit(1)], [false, false]);
}

#[test]
fn the_entry_used_longest_ago_goes_first_and_its_code_runs_on() {
    let mut world = World::new();
    world.hit(1);
    world.hit(2);
    let (mapped, _) = world.cache.load(&world.engine, &returning(2)).unwrap();
    world.cache.max_bytes = fs::metadata(world.path(1)).unwrap().len() * 5 / 2;
    let others = [
        "mine.cwasm",
        ".bindery-partial-live",
        ".bindery-partial-dead",
    ]
    .map(|name| world.dir().join(name));
    for (path, hours) in others.iter().zip([9, 0, 9]) {
        fs::write(path, "x").unwrap();
        age(path, hours);
    }
    age(&world.path(1), 3);
    age(&world.path(2), 2);
    world.hit(1);
    world.hit(3);
    assert_eq!(
        [1, 2, 3].map(|number| world.holds(number)),
        [true, false, true]
    );
    assert_eq!(others.map(|path| path.exists()), [true, true, false]);
    assert_eq!(run(&mapped), 2);
}

#[test]
fn many_may_compile_the_same_thing_at_once() {
    let world = World::new();
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..5).map(|number| world.hit(number)).collect::<Vec<_>>());
        }
    });
    assert!((0..5).all(|number| world.hit(number)));
    assert_eq!(fs::read_dir(world.dir()).unwrap().count(), 5);
}

#[test]
fn the_folder_follows_the_environment() {
    let dir = |own: &str, xdg: &str, home: &str| {
        let variables = [
            ("BINDERY_CACHE", own),
            ("XDG_CACHE_HOME", xdg),
            ("HOME", home),
        ];
        dir_from_environment(|name| Some(variables.iter().find(|(key, _)| *key == name)?.1.into()))
    };
    assert_eq!(dir("own", "/xdg", "/h"), Some("own".into()));
    assert_eq!(dir("", "/xdg", "/h"), Some("/xdg/bindery".into()));
    assert_eq!(dir("", "relative", "/h"), Some("/h/.cache/bindery".into()));
    assert_eq!(dir("", "", ""), None);
}
