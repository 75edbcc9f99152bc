use super::*;
use crate::catalog::Addresses;

fn join(catalog: &mut Catalog, token: u64, address: u64) {
    let addresses = Addresses { http: String::new(), peer: Some(format!("host-{address}:1")) };
    catalog.change_members(MemberChange::Join { token, addresses }).unwrap();
}

/// Runs the balancer to its end, with every move succeeding.
fn settle(catalog: &mut Catalog, down: &[NodeId]) {
    settle_with(catalog, down, &GroupSizes::new());
}

fn settle_with(catalog: &mut Catalog, down: &[NodeId], sizes: &GroupSizes) {
    for _ in 0..1000 {
        for (group, version) in catalog.groups.iter().map(|(id, group)| (*id, group.version)).collect::<Vec<_>>() {
            catalog.change_members(MemberChange::Moved { group, version, index: 0 }).unwrap();
        }
        let up = catalog.members.keys().copied().filter(|node| !down.contains(node)).collect();
        let changes = [Balance::new(catalog, &up, sizes, 3).moves(), leaders(catalog)].concat();
        if changes.is_empty() {
            return;
        }
        for change in changes {
            catalog.change_members(change).unwrap();
        }
    }
    panic!("the balancer never rests");
}

fn cluster_of(nodes: u64) -> Catalog {
    let mut catalog = Catalog::default();
    for node in 1..=nodes {
        join(&mut catalog, node, node);
        settle(&mut catalog, &[]);
    }
    catalog
}

fn loads(catalog: &Catalog, sizes: &GroupSizes, measure: fn(&Load) -> u64) -> Vec<u64> {
    Balance::new(catalog, &BTreeSet::new(), sizes, 3).loads.values().map(measure).collect()
}

fn assert_balanced(catalog: &Catalog) {
    let nodes = catalog.members.len();
    for group in catalog.groups.values() {
        assert_eq!(group.voters.len(), nodes.min(3));
        assert!(group.voters.iter().all(|node| catalog.members.contains_key(node)));
        assert!(group.voters.contains(&group.preferred_leader.unwrap()));
    }
    let load = loads(catalog, &GroupSizes::new(), |load| load.replicas as u64);
    assert!(load.iter().max().unwrap() - load.iter().min().unwrap() <= 1, "{load:?}");
}

#[test]
fn growing_and_shrinking_keep_the_balance() {
    for nodes in 1..=12 {
        let mut catalog = cluster_of(nodes);
        assert_balanced(&catalog);
        assert_eq!(data_groups(&catalog).count(), wanted_data_groups(nodes as usize, 3));
        for node in 1..nodes {
            catalog.change_members(MemberChange::Drain(node)).unwrap();
            settle(&mut catalog, &[]);
            assert!(catalog.has_removed(node));
            assert_balanced(&catalog);
        }
        assert!(catalog.change_members(MemberChange::Drain(nodes)).is_err());
    }
}

#[test]
fn a_node_that_is_down_keeps_its_replicas() {
    let catalog = cluster_of(5);
    assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 2, 4, 5]), &GroupSizes::new(), 3).moves(), []);
}

#[test]
fn no_group_is_moved_to_voters_without_a_quorum() {
    let mut catalog = cluster_of(3);
    catalog.change_members(MemberChange::Drain(3)).unwrap();
    assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 3]), &GroupSizes::new(), 3).moves(), []);
}

#[test]
fn a_voter_that_leaves_is_added_again_only_once_it_is_out_or_is_needed() {
    let mut catalog = cluster_of(3);
    let change_to =
        |catalog: &Catalog, target: &[NodeId]| retarget(1, &catalog.groups[&1], target.iter().copied().collect());
    catalog.change_members(change_to(&catalog, &[1, 2])).unwrap();
    assert_eq!(Balance::new(&catalog, &BTreeSet::from([1, 2, 3]), &GroupSizes::new(), 3).moves(), []);
    assert_eq!(
        Balance::new(&catalog, &BTreeSet::from([1, 3]), &GroupSizes::new(), 3).moves(),
        [change_to(&catalog, &[1, 2, 3])]
    );
    settle(&mut catalog, &[]);
    assert_balanced(&catalog);
}

#[test]
fn a_learner_that_leaves_is_added_again_only_once_it_is_out() {
    let mut catalog = cluster_of(2);
    join(&mut catalog, 3, 3);
    for target in [&[1, 2, 3][..], &[1, 2]] {
        catalog.change_members(retarget(1, &catalog.groups[&1], target.iter().copied().collect())).unwrap();
    }
    let moves = Balance::new(&catalog, &BTreeSet::from([1, 2, 3]), &GroupSizes::new(), 3).moves();
    assert!(!moves.iter().any(|change| matches!(change, MemberChange::Retarget { group: 1, .. })), "{moves:?}");
    settle(&mut catalog, &[]);
    assert_balanced(&catalog);
}

#[test]
fn a_machine_that_returns_empty_replaces_its_old_self() {
    let mut catalog = cluster_of(3);
    join(&mut catalog, 99, 2);
    settle(&mut catalog, &[2]);
    assert_eq!(catalog.members.keys().copied().collect::<Vec<_>>(), [1, 3, 4]);
    assert_balanced(&catalog);
}

#[test]
fn each_group_is_in_as_many_zones_as_there_are() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let mut catalog = Catalog::default();
        for node in 1..=random.u64(3..10) {
            join(&mut catalog, node, node);
            let zone = Some(random.char('a'..='d').to_string());
            catalog.change_members(MemberChange::SetZone { node, zone }).unwrap();
            let sizes = catalog.groups.keys().map(|&group| (group, random.u64(..1 << 30))).collect();
            settle_with(&mut catalog, &[], &sizes);
            let zones = BTreeSet::from_iter(catalog.zones.values()).len();
            for group in catalog.groups.values() {
                assert_eq!(
                    BTreeSet::from_iter(group.voters.iter().map(|node| &catalog.zones[node])).len(),
                    zones.min(3)
                );
            }
        }
    }
}

#[test]
fn new_nodes_take_their_share_of_the_bytes() {
    let sizes = (1..=4).map(|group| (group, 1 << 30)).collect();
    for (nodes, share) in [(4, 3), (6, 2), (12, 1)] {
        let mut catalog = cluster_of(3);
        for node in 4..=nodes {
            join(&mut catalog, node, node);
            settle_with(&mut catalog, &[], &sizes);
        }
        assert_balanced(&catalog);
        assert_eq!(loads(&catalog, &sizes, |load| load.bytes), vec![share << 30; nodes as usize]);
    }
}

#[test]
fn shards_even_out_what_whole_replicas_cannot() {
    for nodes in [5, 7, 16] {
        let (mut catalog, mut sizes) = (cluster_of(3), GroupSizes::from_iter((1..=4).map(|group| (group, 1 << 30))));
        (4..=nodes).for_each(|node| join(&mut catalog, node, node));
        let transfer = || {
            settle_with(&mut catalog, &[], &sizes);
            let transfer = *Balance::new(&catalog, &(1..=nodes).collect(), &sizes, 3).transfers().first()?;
            *sizes.entry(transfer.from).or_default() -= transfer.bytes;
            *sizes.entry(transfer.to).or_default() += transfer.bytes;
            Some(transfer)
        };
        assert!((1..40).contains(&std::iter::from_fn(transfer).take(40).count()), "{nodes} nodes");
        let bytes = loads(&catalog, &sizes, |load| load.bytes);
        assert!(3 * bytes.iter().max().unwrap() < 4 * bytes.iter().min().unwrap(), "{bytes:?}");
    }
}
