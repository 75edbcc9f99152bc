//! Tracks which names and bytes under a folder have been synced, and copies the folder as a crash would leave it.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};

pub(super) type Inode = u64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Entry {
    File(Inode),
    Folder(Inode),
}

type Listing = BTreeMap<OsString, Entry>;
/// Changes the copy of a file.
type Amend<'a> = &'a dyn Fn(Inode, &mut Vec<u8>);

pub(super) struct Durability {
    root: PathBuf,
    /// Holds a hard link to every file that was listed, since a crash can bring back one that was removed.
    links: PathBuf,
    linked: BTreeSet<Inode>,
    /// Keeps the folders' inodes from being used again.
    open_folders: BTreeMap<Inode, File>,
    synced_listings: BTreeMap<Inode, Listing>,
    /// Files only grow, so what is synced of one is a length.
    synced_lengths: BTreeMap<Inode, u64>,
}

impl Durability {
    /// All that is under the root now counts as synced.
    pub(super) fn new(root: PathBuf, links: PathBuf) -> Self {
        fs::create_dir(&links).unwrap();
        let (linked, open_folders, synced_listings, synced_lengths) = Default::default();
        let mut this = Self { root, links, linked, open_folders, synced_listings, synced_lengths };
        this.synced_listings = this.list_all();
        this.synced_lengths = this.linked.iter().map(|&inode| (inode, u64::MAX)).collect();
        this
    }

    pub(super) fn sync_file(&mut self, inode: Inode, length: u64) {
        self.synced_lengths.insert(inode, length);
    }

    pub(super) fn sync_folder(&mut self, folder: &Path) {
        if folder.starts_with(&self.root) {
            let (inode, listing) = self.list(folder);
            self.synced_listings.insert(inode, listing);
        }
    }

    /// Each change to a name since its folder was synced is kept or lost by chance, and so is the unsynced end of a file.
    pub(super) fn copy_after_crash(&mut self, to: &Path, amend: Amend) {
        let current = self.list_all();
        self.copy_folder(fs::metadata(&self.root).unwrap().ino(), &current, to, amend);
    }

    fn copy_folder(&self, folder: Inode, current: &BTreeMap<Inode, Listing>, to: &Path, amend: Amend) {
        fs::create_dir(to).unwrap();
        let empty = Listing::new();
        let [old, new] = [&self.synced_listings, current].map(|listings| listings.get(&folder).unwrap_or(&empty));
        for name in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
            // A draft's name has a number that other simulations in this process affect, so it may not sway the seed.
            let is_draft = Path::new(name).extension().is_some_and(|extension| extension == "draft");
            let listing = if is_draft || old.get(name) == new.get(name) || fastrand::bool() { new } else { old };
            match listing.get(name) {
                Some(_) if is_draft => fs::write(to.join(name), b"half").unwrap(),
                Some(&Entry::File(inode)) => self.copy_file(inode, &to.join(name), amend),
                Some(&Entry::Folder(inode)) => self.copy_folder(inode, current, &to.join(name), amend),
                None => {}
            }
        }
    }

    fn copy_file(&self, inode: Inode, to: &Path, amend: Amend) {
        let mut bytes = fs::read(self.links.join(inode.to_string())).unwrap();
        let synced = self.synced_lengths.get(&inode).map_or(0, |&length| length.min(bytes.len() as u64) as usize);
        bytes.truncate(fastrand::usize(synced..=bytes.len()));
        amend(inode, &mut bytes);
        fs::write(to, bytes).unwrap();
    }

    fn list_all(&mut self) -> BTreeMap<Inode, Listing> {
        let (mut listings, mut folders) = (BTreeMap::new(), vec![self.root.clone()]);
        while let Some(folder) = folders.pop() {
            let (inode, listing) = self.list(&folder);
            let inner = listing.iter().filter(|(_, entry)| matches!(entry, Entry::Folder(_)));
            folders.extend(inner.map(|(name, _)| folder.join(name)));
            listings.insert(inode, listing);
        }
        listings
    }

    fn list(&mut self, folder: &Path) -> (Inode, Listing) {
        let mut listing = Listing::new();
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            let inode = entry.ino();
            if entry.file_type().unwrap().is_dir() {
                self.open_folders.entry(inode).or_insert_with(|| File::open(entry.path()).unwrap());
                listing.insert(entry.file_name(), Entry::Folder(inode));
            } else {
                if self.linked.insert(inode) {
                    fs::hard_link(entry.path(), self.links.join(inode.to_string())).unwrap();
                }
                listing.insert(entry.file_name(), Entry::File(inode));
            }
        }
        (fs::metadata(folder).unwrap().ino(), listing)
    }
}
