//! Decides whether a service has workers, and refuses one that cannot.

use bindery_manager::ServiceSpec;

use super::component::Exported;
use crate::component::{Function, HTTP_HANDLER, Style};
use crate::kernel::package::LoadedComponent;
use crate::model::Problem;
use crate::package::manifest::{Package, Service};

/// A request holds its worker while it waits for its visitor or another server, so a site needs
/// many more than there are cores.
const DEFAULT_HTTP_WORKERS: usize = 64;

/// Fills in `workers` and `reuse`. `offered` are the exports that the service offers.
pub(super) fn with_workers(
    mut spec: ServiceSpec,
    service: &Service,
    component: &LoadedComponent,
    offered: &[&Exported],
    files: &Package,
) -> Result<ServiceSpec, Problem> {
    let handles_http = offered.iter().any(|it| it.is_http_handler);
    let stated = service.workers.as_ref().map(|it| it.value as usize);
    spec.workers = stated.or(handles_http.then_some(DEFAULT_HTTP_WORKERS));
    spec.reuse = service.reuse.as_ref().map_or(!handles_http, |it| it.value);
    if spec.workers.is_none() {
        return service.reuse.as_ref().map_or(Ok(spec), |reuse| {
            let problem = (files.source).problem(reuse.span.clone(), "`reuse` is only for workers");
            Err(problem.with_help("add `workers`, or remove this"))
        });
    }
    let Some((why, cure)) = obstacle(component, offered) else {
        return Ok(spec);
    };
    Err(match (&service.workers, handles_http) {
        (Some(workers), false) => {
            let message = format!("this service cannot have workers: {why}");
            let problem = files.source.problem(workers.span.clone(), message);
            problem.with_help(format!("remove `workers`, or {cure}"))
        }
        _ => {
            let message = format!("{HTTP_HANDLER} runs in workers, and this cannot: {why}");
            files.locate(&service.component, Problem::new(message).with_help(cure))
        }
    })
}

/// What ties the service to one process, and how to remove that.
fn obstacle(component: &LoadedComponent, offered: &[&Exported]) -> Option<(String, String)> {
    if component.callbacks.service.is_some() {
        return Some((
            "it exports bindery:os/service, whose callbacks are for a single process".into(),
            "build it without that export, and the host supplies its lifecycle".into(),
        ));
    }
    let functions = offered.iter().filter_map(|it| it.functions.clone().ok());
    let mut functions = functions
        .flatten()
        .map(|it| &component.exports[it].function);
    let function = functions.find(|it| passes_handles(it))?;
    Some((
        format!(
            "{function} passes a resource, a binder or a stream, which one worker alone would hold"
        ),
        "leave that interface out of `interfaces`".into(),
    ))
}

fn passes_handles(function: &Function) -> bool {
    let targets = usize::from(function.style != Style::Plain);
    let params = function.signature.param_types().skip(targets);
    (params.chain(&function.signature.result)).any(|it| it.has_handles())
}
