//! `residua serve`.

use std::io::IsTerminal;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::serve::ListenerExt;
use clap::Args;
use solver_core::{format_bytes, parse_bytes};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use super::terminal::show;
use super::{Error, Exit};
use crate::api::{self, App};
use crate::executor::Executor;
use crate::job::State;
use crate::machine;
use crate::scheduler::Resources;
use crate::store::Store;

/// How long requests in flight may take once the server has been told to stop.
const DRAIN: Duration = Duration::from_secs(5);
/// The server's own work is light, and the cores belong to the jobs.
const SERVER_THREADS: usize = 4;

#[derive(Args)]
pub struct Serve {
    /// A loopback address and port. Port 0 picks a free one.
    #[arg(long, env = "RESIDUA_LISTEN", default_value = "127.0.0.1:8080", value_name = "ADDRESS", value_parser = loopback_address)]
    listen: SocketAddr,
    /// The folder for the database and the jobs. It is created if need be.
    #[arg(long, env = "RESIDUA_DATA", default_value = "residua-data", value_name = "DIR")]
    data: PathBuf,
    /// The cores that all jobs together may use [default: all].
    #[arg(long, env = "RESIDUA_CORES", value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    cores: Option<u16>,
    /// The memory that all jobs together may use, such as "64 GiB" [default: 90 % of the machine's].
    #[arg(long, env = "RESIDUA_MEMORY", value_name = "SIZE", value_parser = parse_bytes)]
    memory: Option<u64>,
    /// The largest request, files included.
    #[arg(long, env = "RESIDUA_MAX_UPLOAD", default_value = "16 GiB", value_name = "SIZE", value_parser = parse_bytes)]
    max_upload: u64,
}

fn loopback_address(text: &str) -> Result<SocketAddr, String> {
    let mut addresses: Vec<_> =
        text.to_socket_addrs().map_err(|error| format!("{error}; write it like 127.0.0.1:8080"))?.collect();
    addresses.sort_by_key(SocketAddr::is_ipv6);
    addresses.into_iter().find(|address| address.ip().is_loopback()).ok_or_else(|| {
        "the server has no sign-in, so it listens on loopback only; reach it from elsewhere through an SSH tunnel"
            .to_owned()
    })
}

impl Serve {
    pub fn execute(self) -> Result<Exit, Error> {
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("info"));
        tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_target(false)
            .with_writer(std::io::stderr)
            .with_ansi(std::io::stderr().is_terminal())
            .init();
        // This pool only checks uploads.
        rayon::ThreadPoolBuilder::new().num_threads(machine::cores().min(SERVER_THREADS)).build_global()?;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(machine::cores().min(SERVER_THREADS))
            .enable_all()
            .build()?;
        let served = runtime.block_on(self.serve());
        runtime.shutdown_background();
        served?;
        Ok(Exit::Success)
    }

    async fn serve(self) -> anyhow::Result<()> {
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let listener =
            TcpListener::bind(self.listen).await.with_context(|| format!("cannot listen on {}", self.listen))?;
        let store = Store::open(&self.data)
            .await
            .with_context(|| format!("cannot use the data folder {}", self.data.display()))?;
        let store = Arc::new(store);
        let budget = Resources {
            threads: self.cores.map_or_else(machine::cores, usize::from),
            memory_bytes: self.memory.or(machine::memory_bytes().map(|total| total / 10 * 9)).unwrap_or(u64::MAX),
        };
        let executor = Executor::start(store.clone(), budget).await?;
        let router = api::router(App { store: store.clone(), executor, max_upload_bytes: self.max_upload });

        tracing::info!(data = %self.data.display(), cores = budget.threads, memory = format_bytes(budget.memory_bytes), "started");
        show(&format!("Residua is listening on http://{}", listener.local_addr()?))?;
        let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
        let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
        let server = tokio::spawn(
            axum::serve(listener, router).with_graceful_shutdown(async { drop(stopped.await) }).into_future(),
        );
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        drop(stop);
        store.watchers.dismiss();
        let _ = tokio::time::timeout(DRAIN, server).await;
        match store.count(State::Running).await? {
            0 => tracing::info!("stopped"),
            running => tracing::info!(running, "stopped; running jobs carry on, and the next start picks them up"),
        }
        let _ = tokio::time::timeout(DRAIN, store.close()).await;
        Ok(())
    }
}
