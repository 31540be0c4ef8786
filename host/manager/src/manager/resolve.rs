//! Resolves an intent to a service.

use std::sync::Arc;

use super::Manager;
use super::access::Caller;
use crate::error::{Result, refuse};
use crate::records::{Declaration, ProcessKey, ServiceKey};
use crate::{
    BindFlags, BindOptions, Binder, CROSS_USER, ComponentName, ContextId, Intent, PackageSpec,
    ProcessId,
};

/// A service that the caller may use. It may have no record yet.
pub(super) struct Resolved {
    pub key: ServiceKey,
    pub declaration: Declaration,
    pub process_key: ProcessKey,
}

impl Resolved {
    pub fn new(key: ServiceKey, declaration: Declaration) -> Self {
        let (package, spec) = (&declaration.package.name, declaration.spec());
        let mut name = spec.process.clone();
        if spec.has_own_process() && name == *package {
            name = format!("{package}:{}", spec.name).into();
        }
        if let Some(instance) = &key.instance {
            name = format!("{name}:{instance}").into();
        }
        let sole_service = spec.has_own_process().then(|| key.clone());
        let process_key = ProcessKey {
            package: package.clone(),
            user: key.user,
            name,
            sole_service,
        };
        Self {
            key,
            declaration,
            process_key,
        }
    }
}

impl Declaration {
    pub fn is_single_user(&self) -> bool {
        self.spec().single_user
            && self
                .package
                .permissions
                .iter()
                .any(|held| held == CROSS_USER)
    }
}

fn declarations(package: &Arc<PackageSpec>) -> impl Iterator<Item = Declaration> + '_ {
    (0..package.services.len()).map(|index| Declaration {
        package: package.clone(),
        index,
    })
}

impl<B: Binder> Manager<B> {
    /// Every service that matches `intent` and that `process` may bind: by package name, then in
    /// the manifest's order. Here the intent need not name a package.
    pub fn query(&self, process: ProcessId, intent: &Intent) -> Vec<ComponentName> {
        let Some(caller) = self.process_as_caller(process) else {
            return Vec::new();
        };
        let user_is_allowed = intent.user.is_none_or(|user| {
            self.check_user_exists(user)
                .and_then(|()| caller.check_user(user))
                .is_ok()
        });
        if !user_is_allowed || self.check_intent_size(intent).is_err() {
            return Vec::new();
        }
        let matches = |service: &Declaration| service.spec().filter.matches(intent);
        let found: Vec<_> = match (&intent.component, &intent.package_name) {
            (Some(_), _) => self.find_service(intent).into_iter().collect(),
            (None, Some(name)) => self
                .package(name)
                .into_iter()
                .flat_map(declarations)
                .filter(matches)
                .collect(),
            (None, None) => self
                .packages
                .values()
                .flat_map(declarations)
                .filter(matches)
                .collect(),
        };
        let allowed = found
            .iter()
            .filter(|service| self.check_access(&caller, service).is_ok());
        allowed.map(Declaration::name).collect()
    }

    /// The service that a bind would reach, and whether that has a record.
    pub fn locate(
        &self,
        context: ContextId,
        intent: &Intent,
        options: &BindOptions,
    ) -> Result<(ComponentName, bool)> {
        let key = self.resolve(&self.caller(context)?, intent, options)?.key;
        let has_record = self.services_by_key.contains_key(&key);
        Ok((key.name, has_record))
    }

    /// Finds the service and checks access. A start or a stop passes the default options.
    pub(super) fn resolve(
        &self,
        caller: &Caller,
        intent: &Intent,
        options: &BindOptions,
    ) -> Result<Resolved> {
        self.check_intent_size(intent)?;
        let declaration = self.find_service(intent)?;
        let user = intent.user.unwrap_or(caller.identity.user);
        self.check_user_exists(user)?;
        self.check_access(caller, &declaration)?;
        caller.check_user(user)?;
        caller.check_flags(options.flags)?;
        check_instance(&declaration, intent, options)?;

        let is_private = options.instance.is_some() || declaration.spec().runs_externally();
        let key = ServiceKey {
            name: declaration.name(),
            user: if declaration.is_single_user() {
                0
            } else {
                user
            },
            instance: options.instance.as_deref().map(Arc::from),
            private_to: is_private.then(|| caller.identity.owner().into()),
        };
        Ok(Resolved::new(key, declaration))
    }

    fn find_service(&self, intent: &Intent) -> Result<Declaration> {
        match (&intent.component, &intent.package_name) {
            (Some(name), _) => {
                let package = self.package(&name.package_name)?;
                match package.service_index(&name.name) {
                    Some(index) => Ok(Declaration {
                        package: package.clone(),
                        index,
                    }),
                    None => refuse!(
                        NotFound,
                        "there is no service {name}: check the name against the package's manifest"
                    ),
                }
            }
            (None, Some(name)) => {
                let mut services = declarations(self.package(name)?);
                match services.find(|service| service.spec().filter.matches(intent)) {
                    Some(service) => Ok(service),
                    None => refuse!(
                        NotFound,
                        "no service of {name} matches the intent: name the component, or compare \
                         the intent with `actions`, `categories`, `schemes` and `mime-types` in \
                         the manifest"
                    ),
                }
            }
            (None, None) => refuse!(
                Invalid,
                "the intent names neither a component nor a package: set one, or search with \
                 `query-services`"
            ),
        }
    }

    pub(super) fn package(&self, name: &str) -> Result<&Arc<PackageSpec>> {
        match self.packages.get(name) {
            Some(package) => Ok(package),
            None => refuse!(
                NotFound,
                "there is no package {name:?}: load or install it first"
            ),
        }
    }

    pub(super) fn check_user_exists(&self, user: u32) -> Result<()> {
        if !self.operator_contexts.contains_key(&user) {
            refuse!(
                NotFound,
                "there is no user {user}: the operator lists them under `users`"
            );
        }
        Ok(())
    }

    pub(super) fn check_intent_size(&self, intent: &Intent) -> Result<()> {
        let (size, limit) = (intent.size(), self.policy.intent_size);
        if size > limit {
            refuse!(
                LimitReached,
                "the intent takes {size} bytes, and the limit is {limit}: send large values in a \
                 call, or raise `limits.intent`"
            );
        }
        Ok(())
    }
}

fn check_instance(service: &Declaration, intent: &Intent, options: &BindOptions) -> Result<()> {
    let name = service.name();
    if let Some(instance) = &options.instance {
        check_instance_name(instance)?;
        if !service.spec().isolated {
            refuse!(
                Invalid,
                "{name} has no instances: set `isolated = true` in its manifest"
            );
        }
        if intent.component.is_none() {
            refuse!(
                Invalid,
                "an instance needs an intent with a component: name {name}"
            );
        }
    }
    let asks_external = options.flags.contains(BindFlags::EXTERNAL_SERVICE);
    match (asks_external, service.spec().runs_externally()) {
        (true, false) => refuse!(
            Denied,
            "{name} is not an external service: drop the flag `external-service`, or set \
             `external`, `exported` and `isolated` in its manifest"
        ),
        (false, true) => {
            refuse!(
                Denied,
                "{name} is an external service: bind with the flag `external-service`"
            )
        }
        _ => Ok(()),
    }
}

fn check_instance_name(name: &str) -> Result<()> {
    const MAX_LENGTH: usize = 200;
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.';
    if name.len() > MAX_LENGTH {
        refuse!(
            Invalid,
            "an instance's name has at most {MAX_LENGTH} characters: pick a shorter one"
        );
    }
    if name.is_empty() || !name.bytes().all(allowed) {
        refuse!(
            Invalid,
            "{name:?} cannot name an instance: use ASCII letters, digits, `_` and `.`"
        );
    }
    Ok(())
}
