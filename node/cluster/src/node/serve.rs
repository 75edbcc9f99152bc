//! Hands each call of another node to the layer that answers it.

use volans_raft::Incoming;
use volans_raft::peers::send;
use volans_shared::{Error, Result};

use super::Node;
use crate::calls::Call;
use crate::membership::{join, status};
use crate::{owner, query};

impl Node {
    pub(super) async fn answer(self, Incoming { from, call, mut stream }: Incoming<Call>) -> Result<()> {
        let (router, reads) = (&self.0.router, &self.0.reads);
        match call {
            Call::Join(applicant) => send(&mut stream, join::admit(router, applicant).await).await,
            _ if from.is_none() => send::<()>(&mut stream, Err(Error::unavailable("the caller has not joined"))).await,
            Call::Lead(group, call) => send(&mut stream, Ok(router.lead(group, call).await)).await,
            Call::WriteDocuments(group, write) => {
                send(&mut stream, Ok(reads.owners.write_documents(group, write).await)).await
            }
            Call::Read(read) => query::serve(reads, read, &mut stream).await,
            Call::FetchFile(group, file) => owner::serve_file(router, &mut stream, group, file).await,
            Call::Report { measures_disk } => {
                send(&mut stream, status::own_report(router.clone(), measures_disk).await).await
            }
            Call::ListQueries => send(&mut stream, Ok(reads.running.list_own())).await,
            Call::CancelQuery(id) => send(&mut stream, Ok(reads.running.cancel_own(&id))).await,
            Call::Live => self.0.live.serve(stream).await,
        }
    }
}
