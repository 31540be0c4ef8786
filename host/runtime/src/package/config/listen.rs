//! `[[listen]]` and `[metrics]`: where the host serves HTTP.

use std::cmp::Reverse;
use std::net::{Ipv4Addr, SocketAddr};

use bindery_manager::ComponentName;

use crate::model::{Problem, Spanned, not_a};
use crate::package::manifest::{ServiceName, names};
use crate::package::toml::reader::{Shape, Table, Value};

pub(super) const LISTEN: Shape = Shape::new("[[listen]]", &["address", "routes"]);
pub(super) const METRICS: Shape = Shape::new("[metrics]", &["address"]);

#[derive(Debug, Clone)]
pub(crate) struct Listen {
    pub address: SocketAddr,
    /// The most specific comes first.
    routes: Vec<Route>,
}

#[derive(Debug, Clone)]
struct Route {
    /// Empty for any host.
    host: String,
    /// Without a final slash, and so empty for any path.
    prefix: String,
    service: ComponentName,
}

impl Listen {
    /// `host` is without its port.
    pub fn service_for(&self, host: &str, path: &str) -> Option<&ComponentName> {
        let host = host.trim_end_matches('.');
        let matches = |route: &&Route| {
            let rest = path.strip_prefix(&route.prefix);
            rest.is_some_and(|it| it.is_empty() || it.starts_with('/'))
                && (route.host.is_empty() || route.host.eq_ignore_ascii_case(host))
        };
        self.routes.iter().find(matches).map(|it| &it.service)
    }
}

/// Reads `[[listen]]` and `[metrics]`, and tells `routed` of each service that they name.
pub(super) fn read(
    top: &Table<'_>,
    mut routed: impl FnMut(Spanned<ServiceName>),
) -> (Vec<Listen>, Option<SocketAddr>) {
    let mut taken = Vec::new();
    let mut address = |table: &Table<'_>, example| {
        let value = table.require("address", example)?;
        let address = value.text(parse_address)?;
        if address.port() != 0 && taken.contains(&address) {
            value.refuse(format!("{address} is used twice"), "choose another port");
        }
        taken.push(address);
        Some(address)
    };
    let listeners = top.list("listen", |item| {
        let table = item.table(&LISTEN)?;
        table.require("routes", "`routes = { \"/\" = \"PACKAGE/SERVICE\" }`");
        let mut places = Vec::new();
        let mut routes = table.map("routes", |it| route(it, &mut places, &mut routed));
        routes.sort_by_key(|it| (it.host.is_empty(), Reverse(it.prefix.len())));
        let address = address(&table, "`address = \"127.0.0.1:8080\"`")?;
        Some(Listen { address, routes })
    });
    let metrics = top.get("metrics").and_then(|it| it.table(&METRICS));
    let metrics = metrics.and_then(|it| address(&it, "`address = \"127.0.0.1:9100\"`"));
    (listeners, metrics)
}

fn route(
    line: Value<'_>,
    places: &mut Vec<(String, String)>,
    routed: &mut impl FnMut(Spanned<ServiceName>),
) -> Option<Route> {
    let (place, service) = (line.key(host_and_prefix), line.spanned(names::service));
    let (place, service) = (place?.value, service?);
    if places.contains(&place) {
        line.refuse_key("another route is for the same requests", "remove one");
    }
    places.push(place.clone());
    let route = Route {
        host: place.0,
        prefix: place.1,
        service: ComponentName::new(&*service.value.package, &*service.value.name),
    };
    routed(service);
    Some(route)
}

fn host_and_prefix(text: &str) -> Result<(String, String), Problem> {
    let is_of = |part: &str, others: &str| {
        (part.chars()).all(|c| c.is_ascii_alphanumeric() || others.contains(c))
    };
    match text.find('/').map(|at| text.split_at(at)) {
        Some((host, _)) if is_of(host, "-_") && !["", "localhost"].contains(&host) => {
            let help =
                format!("write \"/{host}\" for a path, or \"{host}./\" for a host of that name");
            Err(not_a("a route", text, &help))
        }
        Some((host, path))
            if !path.contains("/:") && is_of(host, "-._") && is_of(path, "/-._~%!$&'()+,;=:@") =>
        {
            Ok((
                host.trim_end_matches('.').to_ascii_lowercase(),
                path.trim_end_matches('/').to_owned(),
            ))
        }
        _ => Err(not_a(
            "a route",
            text,
            "write the start of a path, such as \"/api\", or \"example.com/api\" for one host; \
             it covers all that is below it, and has no pattern, scheme, port or query",
        )),
    }
}

/// An IP address or `localhost`, and a port.
#[doc(hidden)]
pub fn parse_address(text: &str) -> Result<SocketAddr, Problem> {
    let on_loopback = || {
        Some((
            Ipv4Addr::LOCALHOST,
            text.strip_prefix("localhost:")?.parse().ok()?,
        ))
    };
    let address = text.parse().ok().or_else(|| on_loopback().map(Into::into));
    address.ok_or_else(|| {
        let help = "write an IP address and a port: 127.0.0.1:8080 for this machine alone, or \
                    0.0.0.0:8080 for all";
        not_a("an address to listen on", text, help)
    })
}
