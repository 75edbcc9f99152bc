//! Raft's values as they are stored. These types are ours, so that a new openraft cannot change a data folder.

use std::collections::BTreeSet;

use bytes::Bytes;
use openraft::EntryPayload;
use openraft::impls::leader_id_adv::LeaderId;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::Record;

use super::types::{LogId, Membership, RaftEntry, RawProposal, Vote};
use crate::NodeId;

const FORMAT: Format = Format { name: "a Raft record", version: 1 };
/// Keeps a damaged length from asking for all memory.
const MAX_MEMBERS_BYTES: usize = 16 << 20;

#[derive(Serialize, Deserialize)]
struct Position {
    term: u64,
    leader: NodeId,
    index: u64,
}

impl From<LogId> for Position {
    fn from(id: LogId) -> Self {
        Self { term: id.leader_id.term, leader: id.leader_id.node_id, index: id.index }
    }
}

impl From<Position> for LogId {
    fn from(at: Position) -> Self {
        Self::new(LeaderId { term: at.term, node_id: at.leader }, at.index)
    }
}

#[derive(Serialize, Deserialize)]
struct Members {
    /// Two sets while the voters change.
    voters: Vec<BTreeSet<NodeId>>,
    nodes: Vec<NodeId>,
}

type RaftMembers = openraft::Membership<NodeId, openraft::EmptyNode>;

impl From<&RaftMembers> for Members {
    fn from(members: &RaftMembers) -> Self {
        Self { voters: members.get_joint_config().clone(), nodes: members.nodes().map(|(node, _)| *node).collect() }
    }
}

impl From<Members> for RaftMembers {
    fn from(members: Members) -> Self {
        Self::new_with_defaults(members.voters, members.nodes)
    }
}

#[derive(Serialize, Deserialize)]
enum Body {
    Blank,
    Members(Members),
    /// The command's encoding follows, to the end of the header.
    Proposal,
}

/// A command as it is stored: its encoding, without the version byte that the entry's header begins with.
pub(super) fn encode_command(command: &impl Serialize) -> Result<Bytes> {
    Ok(Bytes::from(FORMAT.encode(command)?).slice(1..))
}

pub(super) fn decode_command<C: DeserializeOwned>(command: &[u8]) -> Result<C> {
    FORMAT.decode(&[&[FORMAT.version], command].concat())
}

pub(super) fn encode_entry(entry: &RaftEntry) -> Result<Record> {
    let (body, proposal) = match &entry.payload {
        EntryPayload::Blank => (Body::Blank, RawProposal::default()),
        EntryPayload::Membership(members) => (Body::Members(members.into()), RawProposal::default()),
        EntryPayload::Normal(proposal) => (Body::Proposal, proposal.clone()),
    };
    let mut header = FORMAT.encode(&(Position::from(entry.log_id), body))?;
    header.extend_from_slice(&proposal.command);
    Ok(Record { index: entry.log_id.index, header: header.into(), payload: proposal.payload })
}

pub(super) fn decode_entry(Record { index, header, payload }: Record) -> Result<RaftEntry> {
    let damaged = |cause: &dyn std::fmt::Display| Error::damaged(format!("damaged log entry {index}: {cause}"));
    let (&version, rest) = header.split_first().ok_or_else(|| damaged(&"it is empty"))?;
    FORMAT.check(version)?;
    let decoded =
        bincode::serde::decode_from_slice(rest, bincode::config::standard().with_limit::<MAX_MEMBERS_BYTES>());
    let ((position, body), read): ((Position, Body), usize) = decoded.map_err(|error| damaged(&error))?;
    let payload = match body {
        Body::Blank => EntryPayload::Blank,
        Body::Members(members) => EntryPayload::Membership(members.into()),
        Body::Proposal => EntryPayload::Normal(RawProposal { command: header.slice(1 + read..), payload }),
    };
    Ok(RaftEntry { log_id: position.into(), payload })
}

pub(super) fn encode_vote(vote: &Vote) -> Result<Vec<u8>> {
    FORMAT.encode(&(vote.leader_id.term, vote.leader_id.node_id, vote.committed))
}

pub(super) fn decode_vote(bytes: &[u8]) -> Result<Vote> {
    let (term, node_id, committed) = FORMAT.decode(bytes)?;
    Ok(Vote { leader_id: LeaderId { term, node_id }, committed })
}

pub(super) fn encode_log_id(id: LogId) -> Result<Vec<u8>> {
    FORMAT.encode(&Position::from(id))
}

pub(super) fn decode_log_id(bytes: &[u8]) -> Result<LogId> {
    FORMAT.decode::<Position>(bytes).map(LogId::from)
}

pub(super) fn encode_index(index: u64) -> Result<Vec<u8>> {
    FORMAT.encode(&index)
}

pub(super) fn decode_index(bytes: &[u8]) -> Result<u64> {
    FORMAT.decode(bytes)
}

pub(super) fn encode_applied(applied: Option<LogId>, membership: &Membership) -> Result<Vec<u8>> {
    let members = Members::from(membership.membership());
    FORMAT.encode(&(applied.map(Position::from), membership.log_id().map(Position::from), members))
}

pub(super) fn decode_applied(bytes: &[u8]) -> Result<(Option<LogId>, Membership)> {
    let (applied, since, members): (Option<Position>, Option<Position>, Members) = FORMAT.decode(bytes)?;
    Ok((applied.map(LogId::from), Membership::new(since.map(LogId::from), members.into())))
}
