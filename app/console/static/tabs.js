// Every page of the console, in the order of its tab. A new page is an import and one line here.
//
//   title    The tab's text.
//   page     Draws it. It is given { site, sites, base, item, signal, reload }; outside a site, `site` and `base` are undefined.
//   item     Draws one of its items, at #/sites/<site>/<tab>/<item> or #/admin/<tab>/<item>.
//   group    The heading that a phone's menu has it under.
//   offered  Whether the tab is shown. It is given { site, base }, and may be async. Always, unless given.
//   first    Whether a site opens on this tab, asked in the same way. The first tab to say so is chosen.

import { may, me } from "./api.js";
import { auditPage, keysPage } from "./pages/admin/keys.js";
import { notificationPage, notificationsPage } from "./pages/admin/notifications.js";
import { passwordPage, peoplePage, personPage } from "./pages/admin/people.js";
import { webhookPage, webhooksPage } from "./pages/admin/webhooks.js";
import { chargerPage } from "./pages/charger.js";
import { chargersPage } from "./pages/chargers.js";
import { codesPage } from "./pages/codes.js";
import { driversPage } from "./pages/drivers.js";
import { overviewPage } from "./pages/overview.js";
import { pricesPage } from "./pages/prices.js";
import { hasVehicles, readinessPage } from "./pages/readiness.js";
import { reportsPage } from "./pages/reports.js";
import { sessionPage } from "./pages/session.js";
import { sessionsPage } from "./pages/sessions.js";
import { settingsPage } from "./pages/settings.js";
import { isBeingSetUp, startPage } from "./pages/start.js";
import { statementsPage } from "./pages/statements.js";
import { supplyPage } from "./pages/supply.js";
import { tokensPage } from "./pages/tokens.js";
import { vehiclePage, vehiclesPage } from "./pages/vehicles.js";

// At #/sites/<site>/<tab>.
export const SITE_TABS = {
  readiness: { title: "Readiness", group: "Now", page: readinessPage, offered: hasVehicles, first: () => true },
  overview: { title: "Overview", group: "Now", page: overviewPage, first: () => true },
  sessions: { title: "Sessions", group: "Now", page: sessionsPage, item: sessionPage },

  vehicles: { title: "Vehicles", group: "Who charges", page: vehiclesPage, item: vehiclePage },
  drivers: { title: "Drivers", group: "Who charges", page: driversPage },
  tokens: { title: "Tokens", group: "Who charges", page: tokensPage },
  codes: { title: "QR codes", group: "Who charges", page: codesPage, offered: () => may("operator") },

  prices: { title: "Prices", group: "Money", page: pricesPage },
  reports: { title: "Bills", group: "Money", page: reportsPage },
  statements: { title: "Statements", group: "Money", page: statementsPage, item: statementsPage },

  chargers: { title: "Chargers", group: "The site", page: chargersPage, item: chargerPage },
  supply: { title: "Supply", group: "The site", page: supplyPage },
  settings: { title: "Settings", group: "The site", page: settingsPage },
  start: { title: "Get started", group: "The site", page: startPage, offered: (where) => may("admin") && isBeingSetUp(where) },
};

const runsTheServer = () => may("admin") && !me.sites;

// At #/admin/<tab>: what belongs to the whole server. The section is linked once any of its tabs is offered.
export const ADMIN_TABS = {
  people: { title: "People", group: "Who may do what", page: peoplePage, item: personPage, offered: runsTheServer },
  keys: { title: "Keys", group: "Who may do what", page: keysPage, offered: runsTheServer },
  audit: { title: "Audit log", group: "Who may do what", page: auditPage, offered: () => may("admin") },

  notifications: { title: "Notifications", group: "Who is told", page: notificationsPage, item: notificationPage, offered: runsTheServer },
  webhooks: { title: "Webhooks", group: "Who is told", page: webhooksPage, item: webhookPage, offered: runsTheServer },

  password: { title: "Your password", group: "You", page: passwordPage, offered: () => me.has_password },
};
