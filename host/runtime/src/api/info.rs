//! Describes loaded packages and their functions as plain data.

use std::sync::Arc;

use bindery_parcel::types::Signature;

use crate::component::{Function, Style};
use crate::kernel::package::{LoadedPackage, Route};
use crate::model::{FunctionInfo, PackageInfo, ServiceInfo};

pub(super) fn package_infos(packages: &[Arc<LoadedPackage>]) -> Vec<PackageInfo> {
    packages.iter().map(|it| package_info(it)).collect()
}

fn package_info(package: &LoadedPackage) -> PackageInfo {
    let (manifest, name) = (&package.on_disk.manifest, &package.name);
    let services = manifest
        .services
        .iter()
        .zip(&*package.services)
        .zip(&package.spec.services)
        .map(|((entry, loaded), spec)| ServiceInfo {
            workers: spec.workers,
            handles_http: loaded.handles_http,
            name: format!("{name}/{}", loaded.name),
            process: entry.process.clone(),
            exported: entry.exported,
            isolated: entry.isolated,
            external: entry.external,
            permission: entry.permission.clone(),
            actions: entry.actions.clone(),
            interfaces: loaded.interfaces.clone(),
        });
    let imports = package
        .components
        .iter()
        .flat_map(|component| &component.imports);
    let calls = imports
        .filter(|it| !matches!(it.route, Route::Uses(_)))
        .map(|it| it.name.to_string());
    PackageInfo {
        name: name.to_string(),
        version: manifest.version.clone(),
        is_async: package.is_async(),
        activities: manifest
            .activities
            .iter()
            .map(|it| format!("{name}/{}", it.name.value))
            .collect(),
        services: services.collect(),
        uses_permissions: manifest.uses_permissions.clone(),
        warnings: package.warnings.get().cloned().unwrap_or_default(),
        granted: package.permissions.clone(),
        calls: calls
            .collect::<std::collections::BTreeSet<_>>()
            .into_iter()
            .collect(),
        uses: manifest
            .uses
            .iter()
            .map(|it| (it.import.value.clone(), it.provider.value.to_string()))
            .collect(),
        optional_uses: (manifest.uses.iter().filter(|it| it.optional))
            .map(|it| it.import.value.clone())
            .collect(),
        capability_notes: (package.capabilities.iter())
            .flat_map(|it| it.describe(package))
            .collect(),
    }
}

pub(super) fn function_info(function: &Function) -> FunctionInfo {
    let mut signature = Signature::clone(&function.signature);
    if function.style != Style::Plain {
        signature.params.remove(0);
    }
    FunctionInfo {
        interface: function.interface.to_string(),
        name: function.short_name(),
        signature: format!(
            "{}{signature}",
            if function.is_async { "async " } else { "" }
        ),
        one_way: function.style == Style::OneWay,
    }
}
