// The manual's search, in place of MkDocs' own script, whose web worker and request for the index fail on file://.
// A page on the disk may still load scripts, so hooks.py writes the index as a script, and Lunr runs in the page.

(async () => {
  const input = document.getElementById("mkdocs-search-query");
  const list = document.getElementById("mkdocs-search-results");
  if (!input || !list) return;

  const MOST_RESULTS = 30, EXCERPT_LENGTH = 240, EXCERPT_LEAD = 60, TITLE_BOOST = 5, GUIDE_BOOST = 2;

  const load = (name) => new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src: `search/${name}`, onload, onerror }));
  });
  await Promise.all([load("lunr.js"), load("sections.js")]);

  const element = (tag, ...children) => {
    const made = document.createElement(tag);
    made.append(...children);
    return made;
  };
  const pageOf = (section) => section.location.split("#")[0];
  const pageTitles = new Map(manualSections.filter((s) => pageOf(s) === s.location).map((s) => [s.location, s.title]));
  // MkDocs lists each page whole, and then each of its sections. The sections alone cover the text once.
  const sections = manualSections.filter((section) => pageOf(section) !== section.location);

  /** So that "optimize" finds "optimise". */
  const britishSpelling = (token) => token.update((word) => word.replace(/([iy])z(e|ing|ation)/, "$1s$2"));
  lunr.Pipeline.registerFunction(britishSpelling, "britishSpelling");
  lunr.tokenizer.separator = /\W+/;
  const pipeline = new lunr.Pipeline();
  pipeline.add(lunr.stopWordFilter, britishSpelling, lunr.stemmer);
  const index = lunr(function () {
    this.pipeline = pipeline;
    this.field("title", { boost: TITLE_BOOST });
    this.field("text");
    sections.forEach((section, id) => {
      this.add({ id, ...section }, { boost: section.location.startsWith("guides/") ? GUIDE_BOOST : 1 });
    });
  });

  /** The sections that have all the terms. If there are none, those that have any term, or a word that begins so. */
  function find(terms) {
    const matching = (options) => index.query((query) => query.term(terms, { usePipeline: false, ...options }));
    const withAll = matching({ presence: lunr.Query.presence.REQUIRED });
    return withAll.length ? withAll : matching({ wildcard: lunr.Query.wildcard.TRAILING });
  }

  function excerpt(text, terms) {
    const places = terms.map((term) => text.toLowerCase().indexOf(term)).filter((place) => place >= 0);
    const start = places.length ? text.lastIndexOf(" ", Math.min(...places) - EXCERPT_LEAD) + 1 : 0;
    const end = start + EXCERPT_LENGTH;
    return (start ? "… " : "") + text.slice(start, end) + (end < text.length ? " …" : "");
  }

  function article(section, terms) {
    const pageTitle = pageTitles.get(pageOf(section));
    const link = element("a", pageTitle === section.title ? pageTitle : `${pageTitle}: ${section.title}`);
    link.href = section.location;
    return element("article", element("h3", link), element("p", excerpt(section.text, terms)));
  }

  function show() {
    const terms = pipeline.run(lunr.tokenizer(input.value)).map(String);
    const found = terms.length ? find(terms).slice(0, MOST_RESULTS) : [];
    list.replaceChildren(...found.map(({ ref }) => article(sections[ref], terms)));
    if (!found.length && input.value.trim()) list.append(element("p", list.dataset.noResultsText));
  }

  input.value = new URLSearchParams(location.search).get("q") ?? input.value;
  input.addEventListener("input", show);
  show();
})();
