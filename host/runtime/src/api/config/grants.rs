//! Grants that the command adds from its flags. Each is checked as in a file, and replaces what the
//! file says of the same name or path.

use std::path::Path;

use super::Config;
use crate::capabilities::files::grants::Folders;
use crate::capabilities::settings::Settings;
use crate::capabilities::wasi::variables::Variables;
use crate::model::Problem;
use crate::package::config::Grant;

#[doc(hidden)]
impl Config {
    pub fn grant_dir(&mut self, package: &str, host: &Path, guest: &str) -> Result<(), Problem> {
        self.change(package, |it: &mut Folders| it.add(host, guest))
    }

    pub fn set_env(&mut self, package: &str, name: &str, value: &str) -> Result<(), Problem> {
        self.change(package, |it: &mut Variables| it.set(name, value))
    }

    pub fn set_setting(&mut self, package: &str, key: &str, value: &str) -> Result<(), Problem> {
        self.change(package, |it: &mut Settings| it.set(key, value))
    }

    #[cfg(feature = "http")]
    pub fn allow_http(&mut self, package: &str, rule: &str) -> Result<(), Problem> {
        use crate::capabilities::http::HttpGrant;
        self.change(package, |it: &mut HttpGrant| it.allow(rule))
    }

    #[cfg(feature = "http")]
    pub fn add_http_ca(&mut self, package: &str, file: &Path) -> Result<(), Problem> {
        use crate::capabilities::http::HttpGrant;
        self.change(package, |it: &mut HttpGrant| it.trust(file))
    }

    fn change<T: Grant + Clone + Default>(
        &mut self,
        package: &str,
        change: impl FnOnce(&mut T) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let mut settings = self.0.package(package);
        settings.grants.change(change)?;
        self.0.packages.insert(package.to_owned(), settings);
        Ok(())
    }
}
