//! `wasi:config`: the `settings` that the operator gives a package.

use std::collections::BTreeMap;
use std::sync::Arc;

use wasmtime::component::{ComponentType, Linker, Lower};

use super::standards::CONFIG;
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::{Guest, GuestStore};
use crate::model::Problem;
use crate::package::config::{Secret, Section};

const SECTION: Section = Section {
    keys: &["settings"],
    secret_keys: &["settings"],
    shapes: &[],
    read: |table, base| {
        let settings = table.map("settings", |entry| {
            let key = entry.key(setting_key)?;
            Some((key.value, Secret::read(entry, base, |it| Ok(it.into()))?))
        });
        Arc::new(Settings(settings.into_iter().collect()))
    },
};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Settings(BTreeMap<String, Secret>);

impl Settings {
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Problem> {
        self.0.insert(setting_key(key)?, value.into());
        Ok(())
    }
}

/// Keys are shown, so one that seems to hold its value is refused.
fn setting_key(text: &str) -> Result<String, Problem> {
    if text.is_empty() || text.contains('=') {
        return Err(Problem::new("a setting's key cannot be empty, or hold `=`")
            .with_help("write `settings = { key = \"value\" }`"));
    }
    Ok(text.to_owned())
}

#[derive(ComponentType, Lower)]
#[component(variant)]
#[expect(dead_code, reason = "settings are in memory, so reading never fails")]
enum Error {
    #[component(name = "upstream")]
    Upstream(String),
    #[component(name = "io")]
    Io(String),
}

pub(super) struct ConfigStore;

impl Capability for ConfigStore {
    fn provides(&self, interface: &InterfaceName) -> bool {
        CONFIG.has(interface)
    }

    fn replaceable_package(&self) -> Option<&'static str> {
        Some(CONFIG.package)
    }

    fn section(&self) -> Option<&'static Section> {
        Some(&SECTION)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        for name in CONFIG.names() {
            let mut instance = linker.instance(&name)?;
            instance.func_wrap("get", |store: GuestStore, (key,): (String,)| {
                let settings = store.data().process.grant();
                let value = settings.and_then(|Settings(all)| all.get(&key));
                Ok((Ok::<_, Error>(value.map(|it| it.expose().to_owned())),))
            })?;
            instance.func_wrap("get-all", |store: GuestStore, (): ()| {
                let settings = store.data().process.grant().into_iter();
                let all = settings.flat_map(|Settings(all)| all);
                let all = all.map(|(key, value)| (key.clone(), value.expose().to_owned()));
                Ok((Ok::<Vec<_>, Error>(all.collect()),))
            })?;
        }
        Ok(())
    }

    fn describe(&self, package: &LoadedPackage) -> Vec<String> {
        let settings = package.settings.grants.get().into_iter();
        let keys = settings.flat_map(|Settings(all)| all.keys());
        keys.map(|key| format!("setting {key}")).collect()
    }
}
