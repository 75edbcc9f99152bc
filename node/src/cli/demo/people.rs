//! The correspondents of the sample: a firm of colourful animals, and its customers.

use fastrand::Rng;

use super::{pick, skewed};

const COLOURS: &str = "Amber Azure Beige Bronze Cobalt Copper Coral Crimson Cyan Ebony Emerald Golden Indigo Ivory \
    Jade Khaki Lemon Lilac Magenta Maroon Mauve Mint Navy Ochre Olive Peach Plum Ruby Russet Saffron Scarlet Sepia \
    Silver Slate Teal Umber Violet";
const ANIMALS: &str = "Albatross Alpaca Badger Beaver Bison Caribou Cormorant Dormouse Egret Ferret Gannet Gecko \
    Gibbon Heron Ibex Iguana Jackal Kestrel Koala Lemur Llama Lynx Marmot Meerkat Narwhal Newt Ocelot Osprey Otter \
    Pangolin Pelican Puffin Quokka Raccoon Salamander Tapir Toucan Walrus Weasel Wombat Yak";

/// The first is the firm's own.
pub(super) const DOMAINS: [&str; 8] = [
    "menagerie.example",
    "burrows.example",
    "nests.example",
    "tidepool.example",
    "savanna.example",
    "canopy.example",
    "tundra.example",
    "lagoon.example",
];
pub(super) const OFFICES: [&str; 6] = ["Lisbon", "Nairobi", "Montréal", "Singapore", "São Paulo", "Tromsø"];

pub(super) struct Department {
    pub name: &'static str,
    /// The median size of its mail, in bytes.
    pub size: f64,
    pub topics: [&'static str; 4],
}

const fn department(name: &'static str, size: f64, topics: [&'static str; 4]) -> Department {
    Department { name, size, topics }
}

pub(super) const DEPARTMENTS: [Department; 9] = [
    department("Sales", 9e3, ["Quote", "Renewal", "Demo", "Discount"]),
    department("Support", 5e3, ["Ticket", "Outage", "Refund", "Password reset"]),
    department("Engineering", 7e3, ["Release", "Design review", "Build failure", "Postmortem"]),
    department("Marketing", 31e3, ["Campaign", "Newsletter", "Launch plan", "Survey"]),
    department("Operations", 6e3, ["Shipment", "Inventory", "Maintenance", "Delivery delay"]),
    department("Finance", 14e3, ["Invoice", "Budget", "Expenses", "Audit"]),
    department("Design", 58e3, ["Mockups", "Logo", "Prototype", "Style guide"]),
    department("Legal", 22e3, ["Contract", "Licence", "Privacy review", "Trademark"]),
    department("People", 8e3, ["Interview", "Onboarding", "Holiday", "Training"]),
];

pub(super) struct Person {
    /// A mail address.
    pub id: String,
    pub name: String,
    pub domain: &'static str,
    /// For someone outside the firm, the department that they deal with.
    pub department: usize,
    pub office: &'static str,
    /// A place among the people.
    pub manager: Option<usize>,
}

/// The staff come first, and of them the heads of the departments.
pub(super) struct People {
    pub all: Vec<Person>,
    pub staff: usize,
    /// The staff of each department.
    teams: Vec<Vec<usize>>,
}

impl People {
    /// As many as would write this many messages, while the names last.
    pub(super) fn new(messages: u32) -> Self {
        let mut rng = Rng::with_seed(1);
        let mut names: Vec<_> =
            COLOURS.split(' ').flat_map(|colour| ANIMALS.split(' ').map(move |animal| (colour, animal))).collect();
        rng.shuffle(&mut names);
        names.truncate((messages as usize / 500).max(60));
        let mut people =
            Self { staff: names.len() * 2 / 3, all: Vec::new(), teams: vec![Vec::new(); DEPARTMENTS.len()] };
        for (place, (colour, animal)) in names.into_iter().enumerate() {
            let is_staff = place < people.staff;
            let domain = if is_staff { DOMAINS[0] } else { pick(&mut rng, &DOMAINS[1..]) };
            let department = if place < DEPARTMENTS.len() { place } else { skewed(&mut rng, DEPARTMENTS.len()) };
            let team = &mut people.teams[department];
            // Six report to each manager, and the heads to the first of them.
            let manager = team.get(team.len().saturating_sub(1) / 6).copied().or((place > 0).then_some(0));
            team.extend(is_staff.then_some(place));
            people.all.push(Person {
                id: format!("{colour}.{animal}@{domain}").to_lowercase(),
                name: format!("{colour} {animal}"),
                domain,
                department,
                office: pick(&mut rng, &OFFICES),
                manager: manager.filter(|_| is_staff),
            });
        }
        people
    }

    /// One of the staff; some write far more than others.
    pub(super) fn sender(&self, rng: &mut Rng) -> &Person {
        &self.all[(rng.f64().powf(1.2) * self.staff as f64) as usize]
    }

    pub(super) fn customer(&self, rng: &mut Rng) -> &Person {
        &self.all[self.staff + skewed(rng, self.all.len() - self.staff)]
    }

    /// Most mail stays within the sender's department.
    pub(super) fn recipient(&self, rng: &mut Rng, sender: &Person) -> &Person {
        match rng.u8(..10) {
            0..6 => &self.all[pick(rng, &self.teams[sender.department])],
            6..8 => self.sender(rng),
            _ => self.customer(rng),
        }
    }
}
