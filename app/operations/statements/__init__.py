"""What each driver, vehicle and department has cost a site, and is charged."""
