//! POSIX access control lists, as Linux keeps them in an extended attribute.

pub(super) const ATTRIBUTE: &str = "system.posix_acl_access";

/// The length of the version, which stands before the entries.
const HEADER: usize = 4;
const OWNER: u8 = 0x01;
const MASK: u8 = 0x10;
const OTHERS: u8 = 0x20;

/// A tag and rights of two bytes each, and an id of four, all little-endian.
pub(super) type Entry = [u8; 8];

/// The entries that the mask limits: those of the file's group, and of named users and groups.
pub(super) fn masked_entries(list: &[u8]) -> Vec<Entry> {
    let (entries, _) = list.get(HEADER..).unwrap_or_default().as_chunks();
    entries.iter().copied().filter(|entry: &Entry| !matches!(entry[0], OWNER | MASK | OTHERS)).collect()
}

pub(super) fn rights(entry: &Entry) -> u32 {
    entry[2].into()
}

/// Changes the list as `chmod` would for the group and for others.
pub(super) fn set_mode(list: &mut [u8], mode: u32) {
    for entry in list.get_mut(HEADER..).unwrap_or_default().as_chunks_mut::<8>().0 {
        match entry[0] {
            MASK => entry[2] = (mode >> 3 & 7) as u8,
            OTHERS => entry[2] = (mode & 7) as u8,
            _ => {}
        }
    }
}
